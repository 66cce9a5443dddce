#include "kms/profiles/cloudstic/store.h"

#include <string.h>

#include "base/tenant.h"
#include "kms/profiles/cloudstic/lock.h"
#include "kms/profiles/cloudstic/rekey.h"
#include "kms/profiles/cloudstic/slots.h"

typedef struct {
    key_store interface;
    cs_site site;
} cs_store;

static cs_site *site_of(key_store *store)
{
    return &((cs_store *)store)->site;
}

static void store_close(key_store *store)
{
    cs_site *site = site_of(store);
    for (size_t i = 0; i < CS_PLACES; i++) {
        cs_place_auto_free(&site->places[i]);
    }
    cs_table_auto_free(&site->table);
    cs_locksmith_auto_free(&site->smith);
    free(store);
}

static void store_forget(key_store *store)
{
    cs_locksmith_forget(site_of(store)->smith);
}

static status store_check(key_store *store, error *err)
{
    cs_table *table = site_of(store)->table;
    return table != NULL ? cs_table_check(table, err) : ST_OK;
}

static status find_candidates(const cs_site *site, names *candidates, error *err)
{
    for (size_t i = 0; i < CS_PLACES && site->places[i] != NULL; i++) {
        PASS(source_tenants(site->places[i]->areas[AREA_ALL], candidates, err));
    }
    PASS(site->table != NULL ? cs_table_tenants(site->table, candidates, err) : ST_OK);
    names_sort(candidates);
    return ST_OK;
}

static bool is_tenant_name(const char *name)
{
    error ignored = {0};
    return tenant_check(name, &ignored) == ST_OK;
}

static status store_tenants(key_store *store, const tenant_query *query, names *found, error *err)
{
    SCOPED(names) all = {0};
    PASS(query->among == NULL ? find_candidates(site_of(store), &all, err) : ST_OK);
    const names *candidates = query->among != NULL ? query->among : &all;
    const size_t most = query->limit > 0 ? found->count + query->limit : SIZE_MAX;

    for (size_t i = 0; i < candidates->count && found->count < most; i++) {
        const char *name = candidates->at[i];
        bool has_slot = false;
        if ((query->from == NULL || strcmp(name, query->from) >= 0) &&
            (query->until == NULL || strcmp(name, query->until) <= 0) && is_tenant_name(name)) {
            PASS(cs_tenant_exists(site_of(store), name, &has_slot, err));
        }
        if (has_slot) {
            names_add(found, name);
        }
    }
    return ST_OK;
}

/* A stored key's detail is its slots, as a JSON array with an object for each home. */
static void describe(const cs_tenant *tenant, size_t index, stored_list *found)
{
    const cs_key *key = &tenant->keys[index];
    AUTO(json_t) homes = json_array();
    for (size_t i = 0; i < CS_HOMES; i++) {
        json_array_append(homes, key->slots[i] != NULL ? key->slots[i] : json_null());
    }
    AUTO(char) text = json_to_text(homes);

    stored_key *stored = stored_list_add(found, LEVEL_DEK, tenant->name, ONLY_KEY_NAME);
    stored->version = key->version;
    stored->alias = string_copy(key->alias.text);
    stored->created_us = key->created_us;
    stored->is_current = index + 1 == tenant->key_count;
    stored->is_rootless = !cs_key_has_slot(key, true);
    buf_append_text(&stored->detail, text);
}

static status store_list(key_store *store, const store_query *query, stored_list *found, error *err)
{
    const cs_site *site = site_of(store);
    const char *without_rows = NULL;
    for (size_t i = 0; query->level == LEVEL_DEK && i < query->tenants->count; i++) {
        const char *name = query->tenants->at[i];
        SCOPED(cs_tenant) tenant = {0};
        PASS(is_tenant_name(name) ? cs_tenant_load(site, name, &tenant, err) : ST_OK);
        for (size_t k = 0; k < tenant.key_count; k++) {
            describe(&tenant, k, found);
        }
        if (site->table != NULL && tenant.key_count > 0 &&
            json_object_size(tenant.slots[CS_IN_TABLE]) == 0) {
            without_rows = name;
        }
    }
    return without_rows != NULL ? cs_table_trust_absence(site->table, without_rows, err) : ST_OK;
}

static status unwrap_one(const cs_site *site, const char *root, stored_key *stored, error *err)
{
    AUTO(json_t) homes = json_loads(buf_text(&stored->detail), 0, NULL);
    cs_key key = {0};
    for (size_t i = 0; i < CS_HOMES; i++) {
        key.slots[i] = json_array_get(homes, i);
    }
    const status result =
        cs_key_try(site, stored->tenant, &key, root, &stored->material, &stored->lags, err);
    if (result == ST_REFUSED) {
        free(stored->problem);
        stored->problem = string_format("does not open: %s", err->message);
        return ST_OK;
    }
    if (root == NULL && stored->material == NULL && stored->problem == NULL) {
        stored->problem =
            string_copy("does not open with any root, password or recovery phrase of the config");
    }
    return result;
}

static status store_unwrap(key_store *store, const wrapper *parent, stored_key *const *keys,
                           size_t count, error *err)
{
    for (size_t i = 0; i < count; i++) {
        PASS(unwrap_one(site_of(store), parent->root, keys[i], err));
    }
    return ST_OK;
}

/* A new key's slots mirror the old one's, so they are made by insert. */
static status store_wrap(key_store *store, const wrapper *parent, stored_key *const *keys,
                         size_t count, error *err)
{
    for (size_t i = 0; i < count; i++) {
        stored_key *key = keys[i];
        if (key->replaces != NULL) {
            free(key->alias);
            key->alias = string_copy(key_id_format(&key->token).text);
            continue;
        }
        json_t *slot = NULL;
        PASS(cs_locksmith_make(site_of(store)->smith, parent->root, NULL, key->material, &slot,
                               err));
        AUTO(json_t) fresh = json_pack("{s:s, s:o}", "root", parent->root, "slot", slot);
        AUTO(char) text = json_to_text(fresh);
        buf_truncate(&key->fresh, 0);
        buf_append_text(&key->fresh, text);
    }
    return ST_OK;
}

static status store_insert(key_store *store, stored_key *const *keys, size_t count, error *err)
{
    for (size_t i = 0; i < count; i++) {
        SCOPED(cs_tenant) tenant = {0};
        PASS(cs_tenant_load(site_of(store), keys[i]->tenant, &tenant, err));
        PASS(cs_rekey_begin(&tenant, keys[i]->alias, keys[i]->material, err));
        keys[i]->is_written = true;
    }
    return ST_OK;
}

/* Loads the tenant afresh. *key is left NULL if its slots are no longer those that were listed. */
static status reload(key_store *store, const stored_key *stored, cs_tenant *tenant,
                     const cs_key **key, error *err)
{
    PASS(cs_tenant_load(site_of(store), stored->tenant, tenant, err));
    const cs_key *now = cs_tenant_key(tenant, stored->alias);
    if (now != NULL) {
        SCOPED(stored_list) again = {0};
        describe(tenant, (size_t)(now - tenant->keys), &again);
        *key = span_equal(buf_span(&again.at[0]->detail), buf_span(&stored->detail)) ? now : NULL;
    }
    return ST_OK;
}

static status store_replace(key_store *store, stored_key *const *keys, size_t count, error *err)
{
    for (size_t i = 0; i < count; i++) {
        SCOPED(cs_tenant) tenant = {0};
        const cs_key *key = NULL;
        AUTO(json_t) fresh = json_loads(buf_text(&keys[i]->fresh), 0, NULL);
        PASS(reload(store, keys[i], &tenant, &key, err));
        if (key != NULL) {
            PASS(cs_slots_add(&tenant, key, json_get_text(fresh, "root"),
                              json_object_get(fresh, "slot"), err));
            keys[i]->is_written = true;
        }
    }
    return ST_OK;
}

static status store_drop_copies(key_store *store, const wrapper *active, stored_key *const *keys,
                                size_t count, bool only_counts, size_t *dropped, error *err)
{
    for (size_t i = 0; i < count; i++) {
        SCOPED(cs_tenant) tenant = {0};
        PASS(cs_tenant_load(site_of(store), keys[i]->tenant, &tenant, err));
        const cs_key *key = cs_tenant_key(&tenant, keys[i]->alias);
        PASS(key != NULL
                 ? cs_slots_drop_others(&tenant, key, active->root, only_counts, dropped, err)
                 : ST_OK);
    }
    return ST_OK;
}

static status store_remove(key_store *store, stored_key *const *keys, size_t count, error *err)
{
    for (size_t i = 0; i < count; i++) {
        SCOPED(cs_tenant) tenant = {0};
        const cs_key *key = NULL;
        PASS(reload(store, keys[i], &tenant, &key, err));
        if (key != NULL && key != &tenant.keys[tenant.key_count - 1]) {
            PASS(cs_slots_destroy(&tenant, key, err));
            keys[i]->is_written = true;
        }
    }
    return ST_OK;
}

static status store_survey(key_store *store, const char *name, erasure *facts, error *err)
{
    SCOPED(cs_tenant) tenant = {0};
    PASS(cs_tenant_load(site_of(store), name, &tenant, err));
    return cs_slots_had_secrets(&tenant, &facts->had_key_slots, err);
}

static status store_erase(key_store *store, const char *name, error *err)
{
    SCOPED(cs_tenant) tenant = {0};
    PASS(cs_tenant_load(site_of(store), name, &tenant, err));
    return cs_slots_erase(&tenant, err);
}

static status admit_encrypt(const cs_tenant *tenant, error *err)
{
    const size_t place = cs_tenant_place_of(tenant, &tenant->keys[tenant->key_count - 1]);
    if (place == CS_PLACES) {
        return ST_OK;
    }
    AUTO(cs_sealer) sealer = NULL;
    PASS(cs_repo_require_version_1(&tenant->spots[place], &tenant->repos[place], err));
    PASS(cs_tenant_sealer(tenant, place, &sealer, err));
    return cs_lock_check(&tenant->spots[place], sealer, err);
}

/* Of several tenants, one that cannot be rewritten fails alone, when its turn comes. */
static status store_admit(key_store *store, keyring *ring, const key_plan *plan, error *err)
{
    (void)ring;
    if (plan->use == USE_ROTATE_DEK && plan->is_lazy) {
        return FAIL_HINT(err, ST_REFUSED, "leave out --lazy",
                         "Cloudstic reads with one key, so a new one needs a whole new repository");
    }
    if ((plan->use != USE_ROTATE_DEK && plan->use != USE_ENCRYPT) || plan->tenants == NULL ||
        plan->tenants->count != 1) {
        return ST_OK;
    }
    SCOPED(cs_tenant) tenant = {0};
    size_t place = 0;
    PASS(cs_tenant_load(site_of(store), plan->tenants->at[0], &tenant, err));
    if (tenant.key_count == 0) {
        return ST_OK;
    }
    return plan->use == USE_ENCRYPT ? admit_encrypt(&tenant, err)
                                    : cs_rekey_check(&tenant, false, &place, err);
}

static const char *const REKEY_STEPS[] = {
    "stop Cloudstic's backups, forgets and prunes",
    "run this with --run --offline, which writes a new repository",
    "run `cloudstic check -read-data` on that",
    "run `keyturn switch`, and point Cloudstic at the new repository",
    "delete the old repository, and run `keyturn retire`",
    NULL,
};

static const char *const ENCRYPT_STEPS[] = {
    "run `cloudstic prune`, which deletes the packs that nothing uses",
    "stop Cloudstic's backups, forgets and prunes",
    "run this with --run --offline",
    "start Cloudstic again",
    NULL,
};

static const char *const SWITCH_STEPS[] = {
    "keep Cloudstic stopped from the rotation on",
    "run this with --run --offline",
    "start Cloudstic on the new repository",
    NULL,
};

#define NO_KEKS "its slots wrap a tenant's master key directly"
#define NO_ITEMS "files go in and out of a repository through Cloudstic"

static const key_store STORE = {
    .traits =
        {
            .lacks =
                {
                    [USE_ROTATE_KEK] = NO_KEKS,
                    [USE_ROTATE_INTERMEDIATE] = NO_KEKS,
                    [USE_READ] = NO_ITEMS,
                    [USE_WRITE] = NO_ITEMS,
                    [USE_HAND_OUT] = "Cloudstic opens its own slots",
                },
            .offline_steps = {[USE_ROTATE_DEK] = REKEY_STEPS,
                              [USE_ENCRYPT] = ENCRYPT_STEPS,
                              [USE_SWITCH] = SWITCH_STEPS},
            .keeps_keys_in_sources = true,
        },
    .takes_remote_roots = true,
    .opens_without_roots = true,
    .close = store_close,
    .check = store_check,
    .tenants = store_tenants,
    .list = store_list,
    .unwrap = store_unwrap,
    .wrap = store_wrap,
    .insert = store_insert,
    .replace = store_replace,
    .remove = store_remove,
    .survey = store_survey,
    .erase = store_erase,
    .admit = store_admit,
    .drop_copies = store_drop_copies,
    .forget = store_forget,
};

key_store *cs_store_new(cs_site **site)
{
    cs_store *store = memory_new(1, sizeof *store);
    store->interface = STORE;
    *site = &store->site;
    return &store->interface;
}
