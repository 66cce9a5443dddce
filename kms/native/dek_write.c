#include "base/encoding.h"
#include "kms/native/dek_write.sql.h"
#include "kms/native/internal.h"

enum {
    ADD_BATCH_SIZE = 5000
};

/* DEKs on their way into the database, each under its tenant's active KEK. */
typedef struct {
    gcm *cipher;
    kek_set keks;
    buf context;
    buf scratch;
    pg_array tenants;
    pg_array ids;
    pg_array kek_versions;
    pg_array wrapped;
} dek_batch;

static dek_batch dek_batch_start(void)
{
    return (dek_batch){
        .cipher = gcm_new(),
        .tenants = {.element = PG_TYPE_TEXT},
        .ids = {.element = PG_TYPE_BYTEA},
        .kek_versions = {.element = PG_TYPE_INT8},
        .wrapped = {.element = PG_TYPE_BYTEA},
    };
}

static void dek_batch_clear(dek_batch *batch)
{
    gcm_free(batch->cipher);
    kek_set_clear(&batch->keks);
    buf_clear(&batch->context);
    buf_clear(&batch->scratch);
    pg_array_clear(&batch->tenants);
    pg_array_clear(&batch->ids);
    pg_array_clear(&batch->kek_versions);
    pg_array_clear(&batch->wrapped);
}

static status dek_batch_add(dek_batch *batch, const char *tenant, span id, const secret *key,
                            error *err)
{
    const kek *parent = kek_set_find(&batch->keks, tenant, 0);
    if (parent == NULL) {
        return FAIL_HINT(err, ST_CORRUPT, "restore its row from a backup of the key database",
                         "the KEK of the tenant \"%s\" is damaged in the key database", tenant);
    }
    buf_truncate(&batch->scratch, 0);
    PASS(gcm_wrap_key(batch->cipher, parent->material, context_of_dek(&batch->context, tenant, id),
                      key, &batch->scratch, err));
    pg_array_add(&batch->tenants, pg_text(tenant));
    pg_array_add(&batch->ids, pg_bytes(id));
    pg_array_add(&batch->kek_versions, pg_int(parent->version));
    pg_array_add(&batch->wrapped, pg_bytes(buf_span(&batch->scratch)));
    return ST_OK;
}

/* Makes an active key for each row of tenant, name and version. */
static status insert_wanted(native_keyring *ring, pg *txn, pg_array *tenants, const pg_rows *wanted,
                            const char *request_id, error *err)
{
    SCOPED(dek_batch) batch = dek_batch_start();
    SCOPED(pg_array) key_names = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) versions = {.element = PG_TYPE_INT8};
    PASS(kek_set_load(ring, txn, tenants, &batch.keks, err));

    for (size_t i = 0; i < pg_count(wanted); i++) {
        AUTO(secret) key = NULL;
        key_id id;
        PASS(secret_generate(&key, err));
        PASS(random_fill(id.bytes, sizeof id.bytes, err));
        PASS(dek_batch_add(&batch, pg_get_text(wanted, i, 0), key_id_span(&id), key, err));
        pg_array_add(&key_names, pg_text(pg_get_text(wanted, i, 1)));
        pg_array_add(&versions, pg_int(pg_get_int(wanted, i, 2)));
    }
    PASS(
        PG_QUERY(txn, SQL_DEKS_SUPERSEDE, NULL, err, pg_list(&batch.tenants), pg_list(&key_names)));
    return PG_QUERY(txn, SQL_DEKS_INSERT, NULL, err, pg_list(&batch.tenants), pg_list(&batch.ids),
                    pg_list(&batch.kek_versions), pg_list(&batch.wrapped), pg_list(&key_names),
                    pg_list(&versions), pg_text(request_id));
}

status native_provide(keyring *ring, const names *tenants, const char *name, error *err)
{
    native_keyring *self = native_of(ring);
    SCOPED(pg_array) list = pg_array_of_names(tenants);
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) wanted = NULL;

    PASS(tenants_create_and_lock(self, &list, &txn, err));
    PASS(kek_add(self, txn, &list, NULL, err));
    PASS(PG_QUERY(txn, SQL_DEKS_MISSING, &wanted, err, pg_list(&list), pg_text(name)));
    PASS(insert_wanted(self, txn, &list, wanted, NULL, err));
    return pg_commit(txn, err);
}

status dek_add(native_keyring *ring, pg_array *tenants, const key_order *order, error *err)
{
    size_t added = ADD_BATCH_SIZE;
    while (added == ADD_BATCH_SIZE) {
        AUTO(pg) txn = NULL;
        AUTO(pg_rows) wanted = NULL;
        PASS(tenants_lock(ring, tenants, &txn, err));
        PASS(PG_QUERY(txn, SQL_DEKS_WANTED, &wanted, err, pg_list(tenants), pg_text(order->name),
                      pg_text(order->request_id), pg_int(ADD_BATCH_SIZE)));
        PASS(insert_wanted(ring, txn, tenants, wanted, order->request_id, err));
        PASS(pg_commit(txn, err));
        added = pg_count(wanted);
    }
    return ST_OK;
}

static status rewrap_row(dek_batch *batch, const pg_rows *rows, size_t row, error *err)
{
    const char *tenant = pg_get_text(rows, row, 0);
    const span id = pg_get_bytes(rows, row, 1);
    const kek *from = kek_set_find(&batch->keks, tenant, pg_get_int(rows, row, 2));
    if (from == NULL) {
        return FAIL(err, ST_CORRUPT, "its KEK is damaged in the key database");
    }
    AUTO(secret) key = NULL;
    PASS(gcm_unwrap_key(batch->cipher, from->material, context_of_dek(&batch->context, tenant, id),
                        pg_get_bytes(rows, row, 3), &key, err));
    return dek_batch_add(batch, tenant, id, key, err);
}

static status rewrap_rows(native_keyring *ring, pg *txn, pg_array *tenants, const pg_rows *rows,
                          const rewrap_watcher *watcher, error *err)
{
    SCOPED(dek_batch) batch = dek_batch_start();
    PASS(kek_set_load(ring, txn, tenants, &batch.keks, err));

    for (size_t row = 0; row < pg_count(rows); row++) {
        const status result = rewrap_row(&batch, rows, row, err);
        if (result == ST_CORRUPT) {
            SCOPED(buf) title = {0};
            buf_append_text(&title, "DEK ");
            hex_encode(pg_get_bytes(rows, row, 1), &title);
            watcher->failed(watcher->self, pg_get_text(rows, row, 0), buf_text(&title),
                            err->message);
        } else if (result != ST_OK) {
            return result;
        }
    }
    PASS(PG_QUERY(txn, SQL_DEKS_REWRAP, NULL, err, pg_list(&batch.tenants), pg_list(&batch.ids),
                  pg_list(&batch.kek_versions), pg_list(&batch.wrapped)));
    PASS(pg_commit(txn, err));
    return watcher->moved(watcher->self, batch.tenants.count, err);
}

status dek_rewrap(native_keyring *ring, pg_array *tenants, const rewrap_watcher *watcher,
                  error *err)
{
    /* The cursor is there to get past damaged keys, which stay under their old KEK. */
    SCOPED(buf) after_tenant = {0};
    SCOPED(buf) after_id = {0};
    for (;;) {
        AUTO(pg) txn = NULL;
        AUTO(pg_rows) rows = NULL;
        PASS(tenants_lock(ring, tenants, &txn, err));
        PASS(PG_QUERY(txn, SQL_DEKS_UNDER_OLD_KEKS, &rows, err, pg_list(tenants),
                      pg_text(buf_text(&after_tenant)), pg_bytes(buf_span(&after_id)),
                      pg_int((int64_t)watcher->batch_size)));
        PASS(rewrap_rows(ring, txn, tenants, rows, watcher, err));

        const size_t count = pg_count(rows);
        if (count < watcher->batch_size) {
            return ST_OK;
        }
        buf_truncate(&after_tenant, 0);
        buf_truncate(&after_id, 0);
        buf_append_text(&after_tenant, pg_get_text(rows, count - 1, 0));
        buf_append(&after_id, pg_get_bytes(rows, count - 1, 1));
    }
}
