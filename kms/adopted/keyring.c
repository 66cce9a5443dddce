#include "kms/adopted/internal.h"

static keyring *native_ring(keyring *ring)
{
    return &adopted_of(ring)->native->interface;
}

static void adopted_close(keyring *ring)
{
    keyring_free(native_ring(ring));
    free(ring);
}

static void adopted_forget(keyring *ring)
{
    key_store *store = adopted_of(ring)->store;
    native_ring(ring)->forget(native_ring(ring));
    if (store->forget != NULL) {
        store->forget(store);
    }
}

static status adopted_now(keyring *ring, int64_t *now_us, error *err)
{
    return native_ring(ring)->now(native_ring(ring), now_us, err);
}

status adopted_keyring_examine(keyring *ring, const char *root, error *err)
{
    adopted_keyring *self = adopted_of(ring);
    PASS(self->store->check(self->store, err));
    return self->store->keks_are_remote ? ST_OK : master_check_in_use(self, root, err);
}

static status adopted_check_root(keyring *ring, const char *root, error *err)
{
    adopted_keyring *self = adopted_of(ring);
    PASS(self->store->check(self->store, err));
    PASS(native_ring(ring)->check_root(native_ring(ring), root, err));
    return root != NULL ? master_check_usable(self, root, err) : ST_OK;
}

/* A shred lists the keys only once it is past calling off, which is too late to refuse them. */
static status try_listing(adopted_keyring *ring, const names *tenants, error *err)
{
    for (key_level level = top_level(ring); level <= LEVEL_DEK; level++) {
        SCOPED(stored_list) keys = {0};
        PASS(stored_find(ring, (store_query){level, tenants, .limit = STORE_PAGE_SIZE}, NULL, &keys,
                         err));
    }
    return ST_OK;
}

static status adopted_admit(keyring *ring, const key_plan *plan, error *err)
{
    key_store *store = adopted_of(ring)->store;
    if (plan->use == USE_SHRED && plan->key_name != NULL) {
        return FAIL_HINT(err, ST_USAGE, "shred the whole tenant",
                         "the profile %s cannot shred one key: what wraps it would live on, and "
                         "open it in any backup",
                         ring->traits.application);
    }
    PASS(store->check(store, err));
    PASS(plan->use == USE_SHRED ? try_listing(adopted_of(ring), plan->tenants, err) : ST_OK);
    PASS(store->admit != NULL ? store->admit(store, ring, plan, err) : ST_OK);
    return plan->use == USE_ROTATE_ROOT ? tenants_require_any(adopted_of(ring), err) : ST_OK;
}

static const keyring INTERFACE = {
    .close = adopted_close,
    .check_root = adopted_check_root,
    .forget = adopted_forget,
    .now = adopted_now,
    .tenants = adopted_tenants,
    .keys = adopted_keys,
    .parents = adopted_parents,
    .provide = adopted_provide,
    .grant = adopted_grant,
    .add = adopted_add,
    .rewrap = adopted_rewrap,
    .drop_parents = adopted_drop_parents,
    .retire = adopted_retire,
    .revive = adopted_revive,
    .erase = adopted_erase,
    .admit = adopted_admit,
    .notice = adopted_notice,
};

static keyring_traits traits_of(const key_store *store, const char *profile_name)
{
    keyring_traits traits = store->traits;
    traits.application = profile_name;
    traits.root_wraps_deks = !store->has_keks;
    traits.lacks[USE_ROTATE_INTERMEDIATE] = "the application has no intermediate key";
    if (!store->has_keks) {
        traits.lacks[USE_ROTATE_KEK] = "the application has no KEKs";
    }
    return traits;
}

keyring *adopted_keyring_new(keyring *native, key_store *store, const char *profile_name,
                             int64_t key_cache_us)
{
    adopted_keyring *self = memory_new(1, sizeof *self);
    *self = (adopted_keyring){
        .interface = INTERFACE,
        .native = native_of(native),
        .db = native_of(native)->db,
        .store = store,
        .cache_us = MAX_OF(store->traits.cache_us, key_cache_us),
    };
    self->interface.traits = traits_of(store, profile_name);
    self->interface.drop_copies = store->drop_copies != NULL ? adopted_drop_copies : NULL;
    return &self->interface;
}
