#include "kms/secret_store.h"

#include <string.h>

#include "kms/native/dek_read.sql.h"
#include "kms/native/internal.h"
#include "kms/native/secret_store.sql.h"

void stored_secret_clear(stored_secret *record)
{
    free(record->name);
    free(record->key_name);
    buf_clear(&record->sealed);
    *record = (stored_secret){0};
}

static void read_row(const pg_rows *rows, size_t row, stored_secret *record)
{
    *record = (stored_secret){
        .name = string_copy(pg_get_text(rows, row, 0)),
        .version = pg_get_int(rows, row, 1),
        .updated_us = pg_get_time(rows, row, 2),
        .sealed_size = (uint64_t)pg_get_int(rows, row, 3),
        .key_name = string_copy(pg_get_text(rows, row, 6)),
        .is_erased = pg_get_bool(rows, row, 7),
    };
    buf_append(&record->sealed, pg_get_bytes(rows, row, 4));
    const span id = pg_get_bytes(rows, row, 5);
    memcpy(record->key.bytes, id.data, MIN_OF(id.size, KEY_ID_SIZE));
}

static status find(pg *db, const char *tenant, const char *name, stored_secret *record, error *err)
{
    AUTO(pg_rows) rows = NULL;
    stored_secret_clear(record);
    PASS(PG_QUERY(db, SQL_SECRETS_FIND, &rows, err, pg_text(tenant), pg_text(name)));
    if (pg_count(rows) > 0) {
        read_row(rows, 0, record);
    }
    return ST_OK;
}

status secret_store_find(custody *keeper, const char *tenant, const char *name,
                         stored_secret *record, error *err)
{
    return find(keeper->ring->db, tenant, name, record, err);
}

status secret_store_list(custody *keeper, const char *tenant,
                         void (*show)(void *self, const stored_secret *record), void *self,
                         error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(keeper->ring->db, SQL_SECRETS_FIND, &rows, err, pg_text(tenant), pg_text(NULL)));
    for (size_t row = 0; row < pg_count(rows); row++) {
        SCOPED(stored_secret) record = {0};
        read_row(rows, row, &record);
        show(self, &record);
    }
    return ST_OK;
}

/* A row that appears after the lock was tried is not locked, so it counts as absent. */
static status lock_and_read(pg *txn, const secret_change *change, stored_secret *record, error *err)
{
    AUTO(pg_rows) locked = NULL;
    PASS(PG_QUERY(txn, SQL_TENANT_SHARE, NULL, err, pg_text(change->tenant)));
    PASS(PG_QUERY(txn, SQL_SECRET_LOCK, &locked, err, pg_text(change->tenant),
                  pg_text(change->name)));
    return pg_count(locked) > 0 ? find(txn, change->tenant, change->name, record, err) : ST_OK;
}

static status put(pg *txn, const secret_change *change, stored_secret *record, error *err)
{
    AUTO(pg_rows) noted = NULL;
    PASS(PG_QUERY(txn, SQL_SECRET_PUT, &noted, err, pg_text(change->tenant), pg_text(change->name),
                  pg_bytes(change->sealed), pg_int(record->version)));
    stored_secret_clear(record);
    return pg_changed(noted) > 0 ? find(txn, change->tenant, change->name, record, err) : ST_OK;
}

status secret_store_change(custody *keeper, const secret_change *change, stored_secret *record,
                           error *err)
{
    AUTO(pg) txn = NULL;
    stored_secret_clear(record);
    PASS(native_begin(keeper->ring, &txn, err));
    PASS(lock_and_read(txn, change, record, err));
    PASS(change->judge(change->self, record, err));
    if (change->sealed.data != NULL) {
        PASS(put(txn, change, record, err));
    } else if (record->version > 0) {
        PASS(PG_QUERY(txn, SQL_SECRET_DELETE, NULL, err, pg_text(change->tenant),
                      pg_text(change->name)));
    }
    return pg_commit(txn, err);
}
