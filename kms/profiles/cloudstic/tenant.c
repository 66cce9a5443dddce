#include "kms/profiles/cloudstic/tenant.h"

#include <openssl/crypto.h>

enum {
    PASSWORDS_MAX = 8 /* in one home: each costs a run of Argon2 */
};

static cs_key *find_key(const cs_tenant *tenant, const char *alias)
{
    for (size_t i = 0; i < tenant->key_count; i++) {
        if (text_equal(tenant->keys[i].alias.text, alias)) {
            return (cs_key *)&tenant->keys[i];
        }
    }
    return NULL;
}

const cs_key *cs_tenant_key(const cs_tenant *tenant, const char *alias)
{
    return find_key(tenant, alias);
}

static void add_slots(cs_tenant *tenant, size_t home, cs_key owner)
{
    if (json_object_size(tenant->slots[home]) == 0) {
        return;
    }
    cs_key *key = find_key(tenant, owner.alias.text);
    if (key == NULL) {
        key = &tenant->keys[tenant->key_count++];
        for (; key > tenant->keys && key[-1].version > owner.version; key--) {
            *key = key[-1];
        }
        *key = owner;
    }
    key->slots[home] = tenant->slots[home];
}

static cs_key key_of(const cs_repo *repo)
{
    return (cs_key){.alias = repo->key, .version = repo->version, .created_us = repo->created_us};
}

/* The table's rows stay the old key's until the operator switches. */
static cs_key table_owner(const cs_tenant *tenant)
{
    const cs_repo *newest = &tenant->repos[tenant->repos[1].version > tenant->repos[0].version];
    if (newest->stage == STAGE_COPYING || newest->stage == STAGE_COPIED) {
        return (cs_key){.alias = newest->replaces, .version = newest->version - 1};
    }
    return key_of(newest);
}

status cs_tenant_exists(const cs_site *site, const char *name, bool *exists, error *err)
{
    *exists = false;
    for (size_t i = 0; i < CS_PLACES && site->places[i] != NULL && !*exists; i++) {
        const whole_call call = cs_call(&(cs_spot){site->places[i], .tenant = name}, AREA_KEYS);
        SCOPED(item_list) slots = {0};
        PASS(whole_list(&call, (source_range){0}, &slots, err));

        /* A bucket may have a marker for the folder itself, which is listed first. */
        *exists = slots.count > 0 && slots.at[slots.count - 1].name[0] != '\0';
    }
    if (site->table != NULL && !*exists) {
        AUTO(cs_rows) rows = NULL;
        PASS(cs_rows_begin(site->table, name, false, &rows, err));
        *exists = json_object_size(cs_rows_slots(rows)) > 0;
    }
    return ST_OK;
}

status cs_tenant_load(const cs_site *site, const char *name, cs_tenant *tenant, error *err)
{
    *tenant = (cs_tenant){.site = site, .name = name};
    for (size_t i = 0; i < CS_PLACES && site->places[i] != NULL; i++) {
        tenant->spots[i] = (cs_spot){.place = site->places[i], .tenant = name};
        tenant->slots[i] = json_object();

        /* A record is written before its slots, so read in this order no slot is without its own.
         */
        PASS(cs_spot_read_slots(&tenant->spots[i], tenant->slots[i], err));
        PASS(cs_repo_read(&tenant->spots[i], &tenant->repos[i], err));
        add_slots(tenant, i, key_of(&tenant->repos[i]));
    }
    if (site->table != NULL) {
        AUTO(cs_rows) rows = NULL;
        PASS(cs_rows_begin(site->table, name, false, &rows, err));
        tenant->slots[CS_IN_TABLE] = json_incref(cs_rows_slots(rows));
        add_slots(tenant, CS_IN_TABLE, table_owner(tenant));
    }
    return ST_OK;
}

void cs_tenant_clear(cs_tenant *tenant)
{
    for (size_t i = 0; i < CS_HOMES; i++) {
        json_decref(tenant->slots[i]);
    }
    *tenant = (cs_tenant){0};
}

void cs_tenant_heed(cs_tenant *tenant, status (*proceed)(void *self, error *err), void *self)
{
    for (size_t i = 0; i < CS_PLACES; i++) {
        tenant->spots[i].proceed = proceed;
        tenant->spots[i].self = self;
    }
}

size_t cs_tenant_place_of(const cs_tenant *tenant, const cs_key *key)
{
    size_t place = 0;
    while (place < CS_PLACES && !(text_equal(tenant->repos[place].key.text, key->alias.text) &&
                                  (tenant->repos[place].has_config || key->slots[place] != NULL))) {
        place++;
    }
    return place;
}

bool cs_slots_include(json_t *slots, bool of_root)
{
    const char *name = NULL;
    json_t *slot = NULL;
    json_object_foreach (slots, name, slot) {
        if (cs_slot_takes_root(slot) == of_root) {
            return true;
        }
    }
    return false;
}

bool cs_key_has_slot(const cs_key *key, bool of_root)
{
    bool has = false;
    for (size_t i = 0; i < CS_HOMES; i++) {
        has = has || cs_slots_include(key->slots[i], of_root);
    }
    return has;
}

typedef struct {
    const cs_site *site;
    const char *tenant;
    const char *root;
    bool tries_all_roots;

    secret *master;
    bool lags;
    error hindrance; /* why a slot could not be tried */
} attempt;

static void attempt_clear(attempt *work)
{
    secret_auto_free(&work->master);
}

static status try_slot(attempt *work, const json_t *slot, secret **master, error *err)
{
    cs_locksmith *smith = work->site->smith;
    const char *root = NULL;
    if (work->tries_all_roots) {
        return cs_slot_takes_root(slot)
                   ? cs_locksmith_try_all(smith, work->tenant, slot, &root, master, err)
                   : ST_OK;
    }
    const status result = cs_locksmith_try(smith, work->tenant, slot, work->root, master, err);
    if (work->root != NULL || (result != ST_USAGE && result != ST_REFUSED)) {
        return result;
    }
    AUTO(char) name = cs_slot_name(slot);
    error_wrap(err, "the slot %.100s", name);
    work->hindrance = *err;
    return ST_OK;
}

static status try_home(attempt *work, json_t *slots, error *err)
{
    AUTO(secret) master = NULL;
    size_t passwords = 0;
    const char *name = NULL;
    json_t *slot = NULL;
    json_object_foreach (slots, name, slot) {
        if (master == NULL &&
            (cs_slot_type_of(slot) != SLOT_PASSWORD || ++passwords <= PASSWORDS_MAX)) {
            PASS(try_slot(work, slot, &master, err));
        }
    }
    if (master == NULL) {
        work->lags = work->lags || cs_slots_include(slots, true);
    } else if (work->master == NULL) {
        work->master = TAKE(master);
    } else if (CRYPTO_memcmp(master->bytes, work->master->bytes, KEY_SIZE) != 0) {
        return FAIL_HINT(err, ST_REFUSED,
                         "if `keyturn switch` was cut short, run it again; else delete the slots "
                         "that do not open the repository",
                         "its slots in the table and under keys/ do not all hold the same key");
    }
    return ST_OK;
}

static status try_homes(attempt *work, const cs_key *key, secret **master, error *err)
{
    for (size_t i = 0; i < CS_HOMES; i++) {
        PASS(try_home(work, key->slots[i], err));
    }
    if (work->master == NULL && work->hindrance.message[0] != '\0') {
        *err = work->hindrance;
        return ST_REFUSED;
    }
    *master = TAKE(work->master);
    return ST_OK;
}

status cs_key_try(const cs_site *site, const char *tenant, const cs_key *key, const char *root,
                  secret **master, bool *lags, error *err)
{
    SCOPED(attempt) work = {.site = site, .tenant = tenant, .root = root};
    AUTO(secret) opened = NULL;
    PASS(try_homes(&work, key, &opened, err));

    /* A home that lags is about to be given this key, so no root may find another there. */
    if (opened != NULL && work.lags) {
        SCOPED(attempt) others = {site, tenant, .tries_all_roots = true, .master = TAKE(opened)};
        PASS(try_homes(&others, key, &opened, err));
    }
    *lags = work.lags;
    *master = TAKE(opened);
    return ST_OK;
}

static status open_key(const cs_tenant *tenant, const cs_key *key, secret **master, error *err)
{
    bool lags = false;
    SCOPED(attempt) work = {.site = tenant->site, .tenant = tenant->name, .tries_all_roots = true};
    if (key != NULL) {
        PASS(try_homes(&work, key, master, err));
    }
    if (key != NULL && *master == NULL) {
        PASS(cs_key_try(tenant->site, tenant->name, key, NULL, master, &lags, err));
    }
    if (*master == NULL) {
        return FAIL_HINT(
            err, ST_REFUSED,
            "add its platform key as a [root], or set `password` or `recovery` in "
            "[cloudstic]",
            "no root, password or recovery phrase of the config opens any of its slots");
    }
    return ST_OK;
}

status cs_tenant_open(const cs_tenant *tenant, size_t place, secret **master, error *err)
{
    AUTO(char) title = cs_spot_title(&tenant->spots[place]);
    TRY(open_key(tenant, find_key(tenant, tenant->repos[place].key.text), master, err), err,
        "the repository %s", title);
    return ST_OK;
}

status cs_tenant_sealer(const cs_tenant *tenant, size_t place, cs_sealer **sealer, error *err)
{
    AUTO(secret) master = NULL;
    PASS(cs_tenant_open(tenant, place, &master, err));
    return cs_sealer_new(master, sealer, err);
}
