#include "kms/profiles/cloudstic/slots.h"

#include <openssl/crypto.h>

/* One home of a key, for a change. The table's rows are read again once they are locked. */
typedef struct {
    const cs_tenant *tenant;
    const cs_spot *spot; /* or NULL for the table */
    cs_rows *rows;
    json_t *slots;
} home;

static void home_clear(home *at)
{
    cs_rows_auto_free(&at->rows);
}

static status home_enter(const cs_tenant *tenant, const cs_key *key, size_t index, home *at,
                         error *err)
{
    *at = (home){.tenant = tenant, .slots = key->slots[index]};
    if (index != CS_IN_TABLE || at->slots == NULL) {
        at->spot = index != CS_IN_TABLE ? &tenant->spots[index] : NULL;
        return ST_OK;
    }
    PASS(cs_rows_begin(tenant->site->table, tenant->name, true, &at->rows, err));
    if (!json_equal(cs_rows_slots(at->rows), at->slots)) {
        return FAIL(err, ST_RETRY, "the slots of %s in the table are changing", tenant->name);
    }
    return ST_OK;
}

static status home_delete(const home *at, const char *id, error *err)
{
    return at->rows != NULL ? cs_rows_delete(at->rows, id, err)
                            : cs_spot_delete_slot(at->spot, id, err);
}

static status home_commit(const home *at, error *err)
{
    return at->rows != NULL ? cs_rows_commit(at->rows, err) : ST_OK;
}

/* *master is left NULL if the root opens no slot there. */
static status home_open(const home *at, const char *root, secret **master, error *err)
{
    const char *id = NULL;
    json_t *slot = NULL;
    json_object_foreach (at->slots, id, slot) {
        if (*master == NULL) {
            PASS(cs_locksmith_try(at->tenant->site->smith, at->tenant->name, slot, root, master,
                                  err));
        }
    }
    return ST_OK;
}

static bool is_taken(const home *at, const json_t *wanted)
{
    AUTO(char) name = cs_slot_name(wanted);
    const char *id = NULL;
    json_t *slot = NULL;
    json_object_foreach (at->slots, id, slot) {
        AUTO(char) other = cs_slot_name(slot);
        if (text_equal(name, id) || text_equal(name, other)) {
            return true;
        }
    }
    return false;
}

static status add_to_home(const home *at, const char *root, const json_t *model, error *err)
{
    AUTO(secret) master = NULL;
    PASS(home_open(at, root, &master, err));
    if (master != NULL || !cs_slots_include(at->slots, true)) {
        return ST_OK;
    }
    AUTO(json_t) slot = json_deep_copy(model);
    for (unsigned number = 2; is_taken(at, slot); number++) {
        json_object_set_new(slot, "label",
                            json_sprintf("%s-%u", json_get_text(model, "label"), number));
    }
    PASS(at->rows != NULL ? cs_rows_insert(at->rows, slot, err)
                          : cs_spot_write_slot(at->spot, slot, err));
    return home_commit(at, err);
}

status cs_slots_add(const cs_tenant *tenant, const cs_key *key, const char *root,
                    const json_t *slot, error *err)
{
    /* The table goes first, since it is the one that may not take the slot's type. */
    for (size_t index = CS_HOMES; index-- > 0;) {
        SCOPED(home) at = {0};
        PASS(home_enter(tenant, key, index, &at, err));
        PASS(add_to_home(&at, root, slot, err));
    }
    return ST_OK;
}

static status is_superseded(const home *at, const json_t *slot, const char *root,
                            const secret *master, bool *is_old, error *err)
{
    cs_locksmith *smith = at->tenant->site->smith;
    AUTO(secret) opened = NULL;
    const char *other = NULL;
    *is_old = false;
    PASS(cs_locksmith_try(smith, at->tenant->name, slot, root, &opened, err));
    if (opened == NULL && cs_slot_takes_root(slot)) {
        PASS(cs_locksmith_try_all(smith, at->tenant->name, slot, &other, &opened, err));
        *is_old = opened != NULL && CRYPTO_memcmp(opened->bytes, master->bytes, KEY_SIZE) == 0;
    }
    return ST_OK;
}

static status drop_from_home(const home *at, const char *root, bool only_counts, size_t *dropped,
                             error *err)
{
    AUTO(secret) master = NULL;
    PASS(home_open(at, root, &master, err));
    const char *id = NULL;
    json_t *slot = NULL;
    json_t *slots = master != NULL ? at->slots : NULL;
    json_object_foreach (slots, id, slot) {
        bool is_old = false;
        PASS(is_superseded(at, slot, root, master, &is_old, err));
        PASS(is_old && !only_counts ? home_delete(at, id, err) : ST_OK);
        *dropped += is_old;
    }
    return home_commit(at, err);
}

status cs_slots_drop_others(const cs_tenant *tenant, const cs_key *key, const char *root,
                            bool only_counts, size_t *dropped, error *err)
{
    for (size_t index = 0; index < CS_HOMES; index++) {
        SCOPED(home) at = {0};
        PASS(home_enter(tenant, key, index, &at, err));
        PASS(drop_from_home(&at, root, only_counts, dropped, err));
    }
    return ST_OK;
}

static status delete_rows(cs_rows *rows, error *err)
{
    const char *id = NULL;
    json_t *slot = NULL;
    json_object_foreach (cs_rows_slots(rows), id, slot) {
        PASS(cs_rows_delete(rows, id, err));
    }
    return cs_rows_commit(rows, err);
}

status cs_slots_destroy(const cs_tenant *tenant, const cs_key *key, error *err)
{
    const size_t place = cs_tenant_place_of(tenant, key);
    if (place < CS_PLACES && tenant->repos[place].has_config) {
        AUTO(char) title = cs_spot_title(&tenant->spots[place]);
        return FAIL_HINT(err, ST_REFUSED,
                         "once Cloudstic has been switched away from it, delete it",
                         "the old repository %s still has its config", title);
    }
    if (key->slots[CS_IN_TABLE] != NULL) {
        return FAIL_HINT(err, ST_REFUSED, "run `keyturn switch`",
                         "the table still has the old key of %s, and not the new one",
                         tenant->name);
    }
    for (size_t index = 0; index < CS_PLACES; index++) {
        PASS(key->slots[index] != NULL ? cs_spot_erase_slots(&tenant->spots[index], err) : ST_OK);
    }
    return ST_OK;
}

status cs_slots_had_secrets(const cs_tenant *tenant, bool *had, error *err)
{
    *had = cs_slots_include(tenant->slots[CS_IN_TABLE], false);
    for (size_t i = 0; i < CS_PLACES && tenant->spots[i].place != NULL; i++) {
        const whole_call call = cs_call(&tenant->spots[i], AREA_KEYS);
        SCOPED(item_list) versions = {0};
        PASS(whole_list(&call, (source_range){.versions = true}, &versions, err));
        for (size_t j = 0; j < versions.count; j++) {
            *had = *had || text_starts_with(versions.at[j].name, "password-") ||
                   text_starts_with(versions.at[j].name, "recovery-");
        }
        *had = *had || tenant->repos[i].had_key_slots || cs_slots_include(tenant->slots[i], false);
    }
    return ST_OK;
}

status cs_slots_erase(const cs_tenant *tenant, error *err)
{
    for (size_t i = 0; i < CS_PLACES && tenant->spots[i].place != NULL; i++) {
        PASS(cs_spot_erase_slots(&tenant->spots[i], err));
    }
    if (tenant->site->table == NULL) {
        return ST_OK;
    }
    AUTO(cs_rows) rows = NULL;
    PASS(cs_rows_begin(tenant->site->table, tenant->name, true, &rows, err));
    return delete_rows(rows, err);
}
