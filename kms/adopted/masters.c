#include "kms/adopted/internal.h"
#include "kms/adopted/masters.sql.h"

enum {
    TENANTS_TRIED = 50
};

void master_clear(master *self)
{
    secret_free(self->key);
    buf_clear(&self->id);
    *self = (master){0};
}

/* The name is the config's own, so it outlives the keys that come to point to it. */
static status master_load(const adopted_keyring *ring, const char *root, master *self, error *err)
{
    const root_set *roots = ring->native->roots;
    size_t index = 0;
    PASS(root_reveal(roots, root, &self->key, &self->id, err));
    while (!text_equal(root_set_name(roots, index), root)) {
        index++;
    }
    self->parent = (wrapper){root_set_name(roots, index), buf_text(&self->id), NULL, self->key};
    return ST_OK;
}

static bool is_offered(const adopted_keyring *ring, const master *root)
{
    return root->key != NULL || ring->store->takes_remote_roots;
}

static status require_offered(const adopted_keyring *ring, const master *root, error *err)
{
    if (is_offered(ring, root) || ring->store->keks_are_remote) {
        return ST_OK;
    }
    return FAIL_HINT(err, ST_USAGE, "use a root of the type file or env",
                     "the root \"%s\" does not give out its bytes, and the profile %s needs them",
                     root->parent.root, ring->interface.traits.application);
}

status master_check_usable(adopted_keyring *ring, const char *root, error *err)
{
    SCOPED(master) candidate = {0};
    PASS(master_load(ring, root, &candidate, err));
    PASS(require_offered(ring, &candidate, err));
    if (candidate.key != NULL || ring->store->keks_are_remote) {
        return ST_OK;
    }
    AUTO(secret) trial = NULL;
    SCOPED(buf) wrapped = {0};
    PASS(secret_generate(&trial, err));
    return root_wrap_bare(ring->native->roots, root, trial, &wrapped, err);
}

/* It is these very bytes that are tried, since a file can change between two readings. */
static status check_probe(const adopted_keyring *ring, const master *root, span probe, error *err)
{
    const char *name = root->parent.root;
    AUTO(secret) opened = NULL;
    AUTO(gcm) cipher = gcm_new();
    SCOPED(buf) storage = {0};
    const span context = context_of_root(&storage, name);
    const status result =
        root->key != NULL ? gcm_unwrap_key(cipher, root->key, context, probe, &opened, err)
                          : root_unwrap(ring->native->roots, name, context, probe, &opened, err);
    return result == ST_CORRUPT ? refuse_wrong_root(name, err) : result;
}

status master_load_active(adopted_keyring *ring, pg *txn, master *active, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(txn != NULL ? pg_query(txn, SQL_ADOPTED_ROOT_HOLD_ACTIVE, NULL, 0, &rows, err)
                     : pg_query(ring->db, SQL_ADOPTED_ROOT_ACTIVE, NULL, 0, &rows, err));
    if (pg_count(rows) == 0) {
        return FAIL(err, ST_RETRY, "the root is being replaced");
    }
    PASS(master_load(ring, pg_get_text(rows, 0, 0), active, err));
    return check_probe(ring, active, pg_get_bytes(rows, 0, 1), err);
}

/* Takes from closed the keys that open. */
static status try_wrapper(adopted_keyring *ring, const wrapper *parent, stored_refs *closed,
                          error *err)
{
    const status result = ring->store->unwrap(ring->store, parent, closed->at, closed->count, err);
    size_t left = 0;
    for (size_t i = 0; i < closed->count; i++) {
        if (closed->at[i]->material != NULL) {
            closed->at[i]->opened_by = parent->root;
        } else {
            closed->at[left++] = closed->at[i];
        }
    }
    closed->count = left;
    return result;
}

/* A root that is no longer needed may be gone. */
static status try_spare_root(adopted_keyring *ring, const char *root, stored_refs *closed,
                             error *err)
{
    SCOPED(master) spare = {0};
    if (master_load(ring, root, &spare, err) != ST_OK || !is_offered(ring, &spare)) {
        return ST_OK;
    }
    const status result = try_wrapper(ring, &spare.parent, closed, err);
    return result == ST_USAGE ? ST_OK : result;
}

status master_open_keys(adopted_keyring *ring, const master *first, const stored_refs *keys,
                        error *err)
{
    SCOPED(stored_refs) closed = {0};
    for (size_t i = 0; i < keys->count; i++) {
        stored_refs_add(&closed, keys->at[i]);
    }
    if (closed.count > 0 && is_offered(ring, first)) {
        PASS(try_wrapper(ring, &first->parent, &closed, err));
    }
    const root_set *roots = ring->native->roots;
    for (size_t i = 0; closed.count > 0 && root_set_name(roots, i) != NULL; i++) {
        if (!text_equal(root_set_name(roots, i), first->parent.root)) {
            PASS(try_spare_root(ring, root_set_name(roots, i), &closed, err));
        }
    }
    if (closed.count > 0 && ring->store->opens_without_roots) {
        return try_wrapper(ring, &(wrapper){0}, &closed, err);
    }
    return ST_OK;
}

static status remember_root(adopted_keyring *ring, const char *root, error *err)
{
    AUTO(secret) key = NULL;
    AUTO(pg) txn = NULL;
    SCOPED(buf) context = {0};
    SCOPED(buf) probe = {0};
    PASS(secret_generate(&key, err));
    PASS(root_wrap(ring->native->roots, root, context_of_root(&context, root), key, &probe, err));
    PASS(native_begin(ring->native, &txn, err));
    PASS(PG_QUERY(txn, SQL_ADOPTED_ROOT_REMEMBER, NULL, err, pg_text(root),
                  pg_bytes(buf_span(&probe))));
    return pg_commit(txn, err);
}

/* The key may be open already, so the trial is made on a copy. */
static status try_copy(adopted_keyring *ring, const master *root, const stored_key *key,
                       bool *opens, error *err)
{
    SCOPED(stored_list) one = {0};
    stored_key *copy = stored_list_add(&one, key->level, key->tenant, key->name);
    copy->version = key->version;
    copy->alias = string_copy(key->alias);
    copy->origin = string_copy(key->origin);
    copy->is_current = key->is_current;
    copy->created_us = key->created_us;
    buf_append(&copy->wrapped, buf_span(&key->wrapped));
    buf_append(&copy->detail, buf_span(&key->detail));

    const status result = ring->store->unwrap(ring->store, &root->parent, one.at, 1, err);
    *opens = copy->material != NULL;
    return result == ST_RETRY ? result : ST_OK;
}

static status remember_if_opener(adopted_keyring *ring, const char *root, const stored_refs *keys,
                                 error *err)
{
    AUTO(pg_rows) known = NULL;
    SCOPED(master) spare = {0};
    PASS(PG_QUERY(ring->db, SQL_ADOPTED_ROOT_IS_KNOWN, &known, err, pg_text(root)));
    if (pg_count(known) > 0) {
        return ST_OK;
    }
    const bool is_usable =
        master_load(ring, root, &spare, err) == ST_OK && is_offered(ring, &spare);
    bool opens = false;
    for (size_t i = 0; i < keys->count && !opens; i++) {
        opens = text_equal(keys->at[i]->opened_by, root);
        PASS(is_usable && !opens ? try_copy(ring, &spare, keys->at[i], &opens, err) : ST_OK);
    }
    return opens ? remember_root(ring, root, err) : ST_OK;
}

status master_remember_openers(adopted_keyring *ring, const stored_refs *keys, error *err)
{
    const root_set *roots = ring->native->roots;
    for (size_t i = 0; root_set_name(roots, i) != NULL; i++) {
        PASS(remember_if_opener(ring, root_set_name(roots, i), keys, err));
    }
    return ST_OK;
}

typedef struct {
    size_t tried;
    bool opens;
    const char *other_root; /* one that does open a key */
} trial;

static status try_tenant(adopted_keyring *ring, const master *root, char **tenant, trial *outcome,
                         error *err)
{
    const names one = {tenant, 1, 0};
    SCOPED(stored_list) keys = {0};
    PASS(stored_find(ring, (store_query){top_level(ring), &one, .only_current = true}, NULL, &keys,
                     err));
    if (keys.count == 0 || keys.at[0]->is_rootless) {
        return ST_OK;
    }
    PASS(master_open_keys(ring, root, &(stored_refs){keys.at, 1, 0}, err));
    const char *opener = keys.at[0]->opened_by;
    outcome->tried++;
    outcome->opens = text_equal(opener, root->parent.root);
    outcome->other_root = opener != NULL ? opener : outcome->other_root;
    return ST_OK;
}

status master_check_in_use(adopted_keyring *ring, const char *root, error *err)
{
    SCOPED(master) candidate = {0};
    SCOPED(names) tenants = {0};
    trial outcome = {0};
    PASS(master_load(ring, root, &candidate, err));
    PASS(require_offered(ring, &candidate, err));
    PASS(ring->store->tenants(ring->store, &(tenant_query){TENANTS_ON_FILE, .limit = TENANTS_TRIED},
                              &tenants, err));
    for (size_t i = 0; i < tenants.count && !outcome.opens; i++) {
        PASS(try_tenant(ring, &candidate, &tenants.at[i], &outcome, err));
    }
    if (outcome.opens || outcome.tried == 0) {
        return ST_OK;
    }
    error_set(err,
              "the root \"%s\" is not the application's master key: it opens none of the "
              "keys that were tried",
              root);
    if (outcome.other_root != NULL) {
        error_hint(err,
                   "the root \"%s\" does; `root` names the key that the application has, and "
                   "`keyturn rotate root NAME` moves its keys to another",
                   outcome.other_root);
    } else {
        error_hint(err, "give [root %s] the key that the application runs with", root);
    }
    return ST_REFUSED;
}
