#include "kms/native/keyring.h"

#include "base/actor.h"
#include "base/clock.h"
#include "kms/native/internal.h"
#include "kms/native/keyring.sql.h"
#include "kms/native/migrations.sql.h"
#include "kms/native/slot_rows.h"

static const char *const MIGRATIONS[] = {SQL_MIGRATIONS};

const schema KEY_SCHEMA = {"keyturn_keys", MIGRATIONS, COUNT_OF(MIGRATIONS)};

static void native_close(keyring *ring)
{
    native_keyring *self = native_of(ring);
    intermediate_forget_all(self);
    transit_close_all(self);
    pthread_mutex_destroy(&self->lock);
    free(self);
}

status native_begin(native_keyring *ring, pg **txn, error *err)
{
    PASS(pg_begin(ring->db, txn, err));
    PASS(pg_script(*txn, SQL_KEYRING_PREFER_INDEXES, err));
    return actor_announce(*txn, err);
}

status native_commit_news(pg *txn, error *err)
{
    PASS(pg_script(txn, SQL_KEYS_NOTIFY, err));
    return pg_commit(txn, err);
}

status native_keyring_listen(pg *session, error *err)
{
    return pg_script(session, SQL_KEYS_LISTEN, err);
}

status hand_out_note(pg *db, const data_key *key, error *err)
{
    return PG_QUERY(db, SQL_HAND_OUT_NOTE, NULL, err, pg_text(actor_current()),
                    pg_text(key->tenant), pg_text(key_id_format(&key->id).text), pg_text(key->name),
                    pg_int(key->version), pg_text(clock_format(key->cutoff_us).text));
}

/* The key is not returned unless its hand-out is on record. */
static status grant_and_note(keyring *ring, const key_grant *grant, data_key **key, error *err)
{
    AUTO(data_key) granted = NULL;
    PASS(native_grant(ring, grant, &granted, err));
    PASS(grant->is_renewal ? ST_OK : hand_out_note(native_of(ring)->db, granted, err));
    *key = TAKE(granted);
    return ST_OK;
}

static status native_now(keyring *ring, int64_t *now_us, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(native_of(ring)->db, SQL_KEYRING_NOW, NULL, 0, &rows, err));
    *now_us = pg_get_time(rows, 0, 0);
    return ST_OK;
}

static status native_tenants(keyring *ring, const tenant_query *query, names *found, error *err)
{
    if (query->filter == TENANTS_RECREATED) {
        return ST_OK;
    }
    SCOPED(pg_array) among = {0};
    const pg_arg among_arg = pg_names_or_null(query->among, &among);
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(native_of(ring)->db, SQL_TENANTS_FIND, &rows, err, among_arg,
                  pg_text(query->from), pg_text(query->until), pg_int((int64_t)query->limit),
                  pg_bool(query->filter != TENANTS_ON_FILE),
                  pg_bool(query->filter == TENANTS_USABLE)));
    pg_get_names(rows, found);
    return ST_OK;
}

static status native_parents(keyring *ring, key_level level, const names *tenants,
                             parent_list *found, error *err)
{
    pg *db = native_of(ring)->db;
    AUTO(pg_rows) rows = NULL;
    if (level == LEVEL_INTERMEDIATE) {
        PASS(pg_query(db, SQL_INTERMEDIATES_LIST, NULL, 0, &rows, err));
    } else {
        SCOPED(pg_array) list = pg_array_of_names(tenants);
        PASS(PG_QUERY(db, SQL_KEKS_LIST, &rows, err, pg_list(&list)));
    }
    for (size_t row = 0; row < pg_count(rows); row++) {
        const parent_key key = {
            .owner = string_copy(pg_get_text(rows, row, 0)),
            .version = pg_get_int(rows, row, 1),
            .state = key_state_from_name(pg_get_text(rows, row, 2)),
            .created_us = pg_get_time(rows, row, 3),
            .child_count = pg_get_int(rows, row, 4),
            .destroyed_us = pg_get_time(rows, row, 5),
        };
        parent_list_add(found, key);
    }
    return ST_OK;
}

static status native_add(keyring *ring, const key_order *order, error *err)
{
    native_keyring *self = native_of(ring);
    if (order->level == LEVEL_INTERMEDIATE) {
        return intermediate_add(self, order, err);
    }
    SCOPED(pg_array) tenants = pg_array_of_names(order->tenants);
    if (order->level == LEVEL_DEK) {
        return dek_add(self, &tenants, order, err);
    }
    AUTO(pg) txn = NULL;
    PASS(tenants_lock(self, &tenants, &txn, err));
    PASS(kek_add(self, txn, &tenants, order->request_id, err));
    return pg_commit(txn, err);
}

static status native_rewrap(keyring *ring, key_level level, const names *tenants,
                            const rewrap_watcher *watcher, error *err)
{
    SCOPED(pg_array) list = pg_array_of_names(tenants);
    if (level == LEVEL_KEK) {
        return kek_rewrap(native_of(ring), &list, watcher, err);
    }
    PASS(dek_rewrap(native_of(ring), &list, watcher, err));
    return slots_report_passed_over(native_of(ring), &list, watcher, err);
}

static const keyring INTERFACE = {
    .close = native_close,
    .check_root = native_check_root,
    .forget = native_forget,
    .now = native_now,
    .tenants = native_tenants,
    .keys = native_keys,
    .parents = native_parents,
    .provide = native_provide,
    .grant = grant_and_note,
    .add = native_add,
    .rewrap = native_rewrap,
    .drop_parents = native_drop_parents,
    .retire = native_retire,
    .revive = native_revive,
    .erase = native_erase,
};

keyring *native_keyring_new(pg *db, const root_set *roots, const char *first_root)
{
    native_keyring *self = memory_new(1, sizeof *self);
    *self = (native_keyring){INTERFACE, .db = db, .roots = roots, .first_root = first_root};
    self->keeper.ring = self;
    pthread_mutex_init(&self->lock, NULL);
    return &self->interface;
}

custody *native_keyring_custody(keyring *ring)
{
    return &native_of(ring)->keeper;
}

status native_keyring_identify(pg *db, buf *id, bool *in_use, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(db, SQL_KEYRING_IDENTIFY, NULL, 0, &rows, err));
    if (pg_count(rows) == 0) {
        return FAIL_HINT(err, ST_REFUSED, "finish restoring it, or restore it again",
                         "the key database has its tables, but not their rows");
    }
    buf_append_text(id, pg_get_text(rows, 0, 0));
    *in_use = pg_get_bool(rows, 0, 1);
    return ST_OK;
}

status native_keyring_claim(pg *db, const char *profile_name, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(db, SQL_KEYRING_PROFILE, NULL, 0, &rows, err));
    const char *before = pg_get_text(rows, 0, 0);
    if (text_equal(before, profile_name)) {
        return ST_OK;
    }
    if (before != NULL && pg_get_bool(rows, 0, 1)) {
        return FAIL_HINT(err, ST_REFUSED, "each profile needs a database of its own",
                         "the key database belongs to the profile %s, and the config says %s",
                         before, profile_name);
    }
    return PG_QUERY(db, SQL_KEYRING_CLAIM, NULL, err, pg_text(profile_name));
}
