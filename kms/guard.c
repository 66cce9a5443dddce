#include "kms/guard.h"

typedef struct {
    keyring interface;
    keyring *inner;
    status (*check)(void *self, error *err);
    void *self;
} guard;

static keyring *inner_of(keyring *ring)
{
    return ((guard *)ring)->inner;
}

static status ask(keyring *ring, error *err)
{
    const guard *outer = (guard *)ring;
    return outer->check(outer->self, err);
}

static void guard_close(keyring *ring)
{
    keyring_free(inner_of(ring));
    free(ring);
}

static status guard_check_root(keyring *ring, const char *root, error *err)
{
    PASS(inner_of(ring)->check_root(inner_of(ring), root, err));
    return ask(ring, err);
}

static void guard_forget(keyring *ring)
{
    inner_of(ring)->forget(inner_of(ring));
}

static status guard_now(keyring *ring, int64_t *now_us, error *err)
{
    return inner_of(ring)->now(inner_of(ring), now_us, err);
}

static status guard_tenants(keyring *ring, const tenant_query *query, names *found, error *err)
{
    return inner_of(ring)->tenants(inner_of(ring), query, found, err);
}

static status guard_keys(keyring *ring, const key_query *query, key_list *found, error *err)
{
    if (query->with_material) {
        PASS(ask(ring, err));
    }
    return inner_of(ring)->keys(inner_of(ring), query, found, err);
}

static status guard_parents(keyring *ring, key_level level, const names *tenants,
                            parent_list *found, error *err)
{
    return inner_of(ring)->parents(inner_of(ring), level, tenants, found, err);
}

static status guard_provide(keyring *ring, const names *tenants, const char *name, error *err)
{
    PASS(ask(ring, err));
    return inner_of(ring)->provide(inner_of(ring), tenants, name, err);
}

static status guard_grant(keyring *ring, const key_grant *grant, data_key **key, error *err)
{
    PASS(ask(ring, err));
    return inner_of(ring)->grant(inner_of(ring), grant, key, err);
}

static status guard_add(keyring *ring, const key_order *order, error *err)
{
    PASS(ask(ring, err));
    return inner_of(ring)->add(inner_of(ring), order, err);
}

static status guard_rewrap(keyring *ring, key_level level, const names *tenants,
                           const rewrap_watcher *watcher, error *err)
{
    PASS(ask(ring, err));
    return inner_of(ring)->rewrap(inner_of(ring), level, tenants, watcher, err);
}

static status guard_drop_parents(keyring *ring, key_level level, const names *tenants, error *err)
{
    return inner_of(ring)->drop_parents(inner_of(ring), level, tenants, err);
}

static status guard_retire(keyring *ring, const unused_proof *proof, error *err)
{
    PASS(ask(ring, err));
    return inner_of(ring)->retire(inner_of(ring), proof, err);
}

static status guard_revive(keyring *ring, const data_key *key, error *err)
{
    return inner_of(ring)->revive(inner_of(ring), key, err);
}

static status guard_erase(keyring *ring, const erasure_order *order, erasure_state wanted,
                          erasure *result, error *err)
{
    return inner_of(ring)->erase(inner_of(ring), order, wanted, result, err);
}

static status guard_admit(keyring *ring, const key_plan *plan, error *err)
{
    PASS(ask(ring, err));
    return inner_of(ring)->admit(inner_of(ring), plan, err);
}

static status guard_notice(keyring *ring, const names *tenants, error *err)
{
    return inner_of(ring)->notice(inner_of(ring), tenants, err);
}

static status guard_drop_copies(keyring *ring, const names *tenants, copy_removal *removal,
                                error *err)
{
    PASS(removal->only_counts ? ST_OK : ask(ring, err));
    return inner_of(ring)->drop_copies(inner_of(ring), tenants, removal, err);
}

keyring *keyring_guard(keyring *inner, status (*check)(void *self, error *err), void *self)
{
    /* Without designators, so that the compiler objects when the interface gains a call. */
    const keyring interface = {
        guard_close,
        guard_check_root,
        guard_forget,
        guard_now,
        guard_tenants,
        guard_keys,
        guard_parents,
        guard_provide,
        guard_grant,
        guard_add,
        guard_rewrap,
        guard_drop_parents,
        guard_retire,
        guard_revive,
        guard_erase,
        inner->admit != NULL ? guard_admit : NULL,
        inner->notice != NULL ? guard_notice : NULL,
        inner->drop_copies != NULL ? guard_drop_copies : NULL,
        inner->traits,
    };

    guard *outer = memory_new(1, sizeof *outer);
    *outer = (guard){interface, inner, check, self};
    return &outer->interface;
}
