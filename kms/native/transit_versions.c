/*
 * No transaction spans Transit and the database. So a version is made in Transit before its row is
 * committed, and is dropped there only after its row is destroyed; either half can be repeated.
 */
#include "kms/native/kek_transit.h"
#include "kms/native/transit_versions.sql.h"

enum {
    WANTED_TENANT,
    WANTED_VERSION,
    WANTED_NEW_KEY,
    WANTED_HOME,
};

typedef struct {
    transit_home *homes; /* with the version 0 where the key is yet to be made */
    int64_t *versions;   /* the new ones */
    buf mount_id;
} additions;

static void additions_clear(additions *list)
{
    free(list->homes);
    free(list->versions);
    buf_clear(&list->mount_id);
}

static status identify(void *mount_id, const home_visit *visit, error *err)
{
    return transit_identify(visit->engine, visit->loop, mount_id, err);
}

static status read_fit_key(const home_visit *visit, transit_key *key, error *err)
{
    const transit_home *home = visit->home;
    const status found = transit_key_read(visit->engine, visit->loop, home->key, key, err);
    if (found == ST_NOT_FOUND) {
        PASS(home_confirm(visit, err));
        error_hint(err, "if its tenant was shredded, shred it again; else restore the Transit key");
    }
    PASS(found);
    if (!key->authenticates || !key->is_derived || key->may_have_copies ||
        key->latest_version < home->version) {
        return FAIL_HINT(err, ST_REFUSED, "leave keys named keyturn-* to keyturn",
                         "the key \"%s\" was replaced, or made exportable", home->key);
    }
    return ST_OK;
}

/* A version that the database does not know is from a try that was cut short, and wraps nothing. */
static status add_version(void *self, const home_visit *visit, error *err)
{
    const additions *list = self;
    const transit_home *home = visit->home;
    SCOPED(transit_key) key = {0};
    if (home->version == 0) {
        PASS(transit_key_create(visit->engine, visit->loop, home->key, err));
    }
    PASS(read_fit_key(visit, &key, err));
    if (key.latest_version == home->version) {
        PASS(transit_key_rotate(visit->engine, visit->loop, home->key, err));
        PASS(read_fit_key(visit, &key, err));
    }
    if (key.latest_version == home->version) {
        return FAIL(err, ST_RETRY, "the key \"%s\" has no new version yet", home->key);
    }
    list->versions[visit->index] = key.latest_version;
    return ST_OK;
}

static status insert_added(const native_keyring *ring, pg *txn, const pg_rows *wanted,
                           const additions *list, const char *request_id, error *err)
{
    SCOPED(pg_array) tenants = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) versions = {.element = PG_TYPE_INT8};
    SCOPED(pg_array) keys = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) key_versions = {.element = PG_TYPE_INT8};
    for (size_t i = 0; i < pg_count(wanted); i++) {
        pg_array_add(&tenants, pg_text(pg_get_text(wanted, i, WANTED_TENANT)));
        pg_array_add(&versions, pg_int(pg_get_int(wanted, i, WANTED_VERSION)));
        pg_array_add(&keys, pg_text(list->homes[i].key));
        pg_array_add(&key_versions, pg_int(list->versions[i]));
    }
    return PG_QUERY(txn, SQL_TRANSIT_KEKS_INSERT, NULL, err, pg_list(&tenants), pg_list(&versions),
                    pg_list(&keys), pg_list(&key_versions), pg_text(ring->new_keks),
                    pg_text(buf_text(&list->mount_id)), pg_text(request_id));
}

status transit_keks_add(native_keyring *ring, pg *txn, const pg_rows *wanted,
                        const char *request_id, error *err)
{
    const size_t count = pg_count(wanted);
    SCOPED(additions) list = {
        .homes = memory_new(count, sizeof *list.homes),
        .versions = memory_new(count, sizeof *list.versions),
    };
    transit_home fresh = {.section = ring->new_keks};
    PASS(homes_visit(ring, txn, &fresh, 1, identify, &list.mount_id, err));
    fresh.mount_id = buf_text(&list.mount_id);

    for (size_t i = 0; i < count; i++) {
        const transit_home current = home_from_row(wanted, i, WANTED_HOME);
        fresh.key = pg_get_text(wanted, i, WANTED_NEW_KEY);
        list.homes[i] = text_equal(current.section, ring->new_keks) ? current : fresh;
    }
    PASS(homes_visit(ring, txn, list.homes, count, add_version, &list, err));
    return insert_added(ring, txn, wanted, &list, request_id, err);
}

typedef struct {
    const native_keyring *ring;
    pg_array *tenants;
} removal;

/* Once the key is deleted nobody can tell any more, so this is committed first. */
static status note_copies(const removal *self, const home_visit *visit, error *err)
{
    SCOPED(transit_key) key = {0};
    const status found = transit_key_read(visit->engine, visit->loop, visit->home->key, &key, err);
    if (found != ST_OK || !key.may_have_copies) {
        return found == ST_NOT_FOUND ? ST_OK : found;
    }
    return PG_QUERY(self->ring->db, SQL_TRANSIT_KEY_COPYABLE, NULL, err, pg_list(self->tenants),
                    pg_text(visit->home->key));
}

static status drop_versions(void *self, const home_visit *visit, error *err)
{
    const transit_home *home = visit->home;
    if (home->version == 0) {
        /* Any other engine would agree that it has no such key. */
        PASS(home_confirm(visit, err));
        PASS(note_copies(self, visit, err));
        return transit_key_delete(visit->engine, visit->loop, home->key, err);
    }
    const status result =
        transit_key_trim(visit->engine, visit->loop, home->key, home->version, err);
    return result == ST_NOT_FOUND ? home_confirm(visit, err) : result;
}

DEFINE_AUTO(transit_home, free)

/* It needs no lock: a key's first living version only rises, and a dead key's name is not reused.
 */
status kek_drop_external(native_keyring *ring, pg_array *tenants, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ring->db, SQL_TRANSIT_KEYS_TO_TRIM, &rows, err, pg_list(tenants)));
    if (pg_count(rows) == 0) {
        return ST_OK;
    }

    AUTO(transit_home) homes = memory_new(pg_count(rows), sizeof *homes);
    SCOPED(pg_array) keys = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) first_kept = {.element = PG_TYPE_INT8};
    for (size_t i = 0; i < pg_count(rows); i++) {
        homes[i] = home_from_row(rows, i, 0);
        pg_array_add(&keys, pg_text(homes[i].key));
        pg_array_add(&first_kept, pg_int(homes[i].version));
    }
    PASS(homes_visit(ring, NULL, homes, pg_count(rows), drop_versions, &(removal){ring, tenants},
                     err));
    return PG_QUERY(ring->db, SQL_TRANSIT_KEKS_GONE, NULL, err, pg_list(tenants), pg_list(&keys),
                    pg_list(&first_kept));
}

status kek_delete_external(native_keyring *ring, const char *tenant, erasure *result, error *err)
{
    SCOPED(pg_array) tenants = {.element = PG_TYPE_TEXT};
    AUTO(pg_rows) rows = NULL;
    pg_array_add(&tenants, pg_text(tenant));
    PASS(kek_drop_external(ring, &tenants, err));
    PASS(PG_QUERY(ring->db, SQL_TRANSIT_KEKS_ALL_GONE, &rows, err, pg_text(tenant)));
    result->keks_gone_at_provider = pg_get_bool(rows, 0, 0);
    result->keks_may_have_copies = pg_get_bool(rows, 0, 1);
    return ST_OK;
}
