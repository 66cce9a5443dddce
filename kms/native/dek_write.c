#include <string.h>

#include "kms/native/dek_write.sql.h"
#include "kms/native/kek.h"

enum {
    ADD_BATCH_SIZE = 5000
};

/* The sound DEKs of a batch, on their way into the database. */
typedef struct {
    pg_array tenants;
    pg_array ids;
    pg_array kek_versions;
    pg_array wrapped;
} dek_columns;

static dek_columns dek_columns_of(const dek_batch *batch)
{
    dek_columns columns = {
        .tenants = {.element = PG_TYPE_TEXT},
        .ids = {.element = PG_TYPE_BYTEA},
        .kek_versions = {.element = PG_TYPE_INT8},
        .wrapped = {.element = PG_TYPE_BYTEA},
    };
    for (size_t i = 0; i < batch->count; i++) {
        const dek_slot *slot = &batch->at[i];
        if (slot->fault == DEK_SOUND) {
            pg_array_add(&columns.tenants, pg_text(slot->tenant));
            pg_array_add(&columns.ids, pg_bytes(key_id_span(&slot->id)));
            pg_array_add(&columns.kek_versions, pg_int(slot->to->version));
            pg_array_add(&columns.wrapped, pg_bytes(buf_span(&slot->wrapped)));
        }
    }
    return columns;
}

static void dek_columns_clear(dek_columns *columns)
{
    pg_array_clear(&columns->tenants);
    pg_array_clear(&columns->ids);
    pg_array_clear(&columns->kek_versions);
    pg_array_clear(&columns->wrapped);
}

/* Makes an active key for each row of tenant, name and version. */
static status insert_wanted(native_keyring *ring, pg *txn, pg_array *tenants, const pg_rows *wanted,
                            const char *request_id, error *err)
{
    SCOPED(kek_set) keks = {0};
    SCOPED(dek_batch) batch = dek_batch_of(pg_count(wanted));
    PASS(kek_set_load(ring, txn, tenants, &keks, err));
    for (size_t i = 0; i < batch.count; i++) {
        dek_slot *slot = &batch.at[i];
        slot->tenant = pg_get_text(wanted, i, 0);
        slot->to = kek_set_find(&keks, slot->tenant, 0);
        PASS(secret_generate(&slot->material, err));
        PASS(random_fill(slot->id.bytes, sizeof slot->id.bytes, err));
    }
    PASS(dek_batch_wrap(ring, txn, &batch, err));

    SCOPED(pg_array) key_names = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) versions = {.element = PG_TYPE_INT8};
    for (size_t i = 0; i < batch.count; i++) {
        PASS(dek_slot_check(&batch.at[i], err));
        pg_array_add(&key_names, pg_text(pg_get_text(wanted, i, 1)));
        pg_array_add(&versions, pg_int(pg_get_int(wanted, i, 2)));
    }
    SCOPED(dek_columns) made = dek_columns_of(&batch);
    PASS(PG_QUERY(txn, SQL_DEKS_SUPERSEDE, NULL, err, pg_list(&made.tenants), pg_list(&key_names)));
    return PG_QUERY(txn, SQL_DEKS_INSERT, NULL, err, pg_list(&made.tenants), pg_list(&made.ids),
                    pg_list(&made.kek_versions), pg_list(&made.wrapped), pg_list(&key_names),
                    pg_list(&versions), pg_text(request_id));
}

status dek_provide(native_keyring *ring, pg *txn, pg_array *tenants, const char *name, error *err)
{
    AUTO(pg_rows) wanted = NULL;
    PASS(kek_add(ring, txn, tenants, NULL, err));
    PASS(PG_QUERY(txn, SQL_DEKS_MISSING, &wanted, err, pg_list(tenants), pg_text(name)));
    return insert_wanted(ring, txn, tenants, wanted, NULL, err);
}

status native_provide(keyring *ring, const names *tenants, const char *name, error *err)
{
    SCOPED(pg_array) list = pg_array_of_names(tenants);
    AUTO(pg) txn = NULL;
    PASS(tenants_create_and_lock(native_of(ring), &list, &txn, err));
    PASS(dek_provide(native_of(ring), txn, &list, name, err));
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
        PASS(native_commit_news(txn, err));
        added = pg_count(wanted);
    }
    return ST_OK;
}

static status rewrap_rows(native_keyring *ring, pg *txn, pg_array *tenants, const pg_rows *rows,
                          const rewrap_watcher *watcher, error *err)
{
    SCOPED(kek_set) keks = {0};
    SCOPED(dek_batch) batch = dek_batch_of(pg_count(rows));
    PASS(kek_set_load(ring, txn, tenants, &keks, err));
    for (size_t i = 0; i < batch.count; i++) {
        dek_slot *slot = &batch.at[i];
        const span id = pg_get_bytes(rows, i, 1);
        memcpy(slot->id.bytes, id.data, MIN_OF(id.size, KEY_ID_SIZE));
        slot->tenant = pg_get_text(rows, i, 0);
        slot->from = kek_set_find(&keks, slot->tenant, pg_get_int(rows, i, 2));
        slot->to = kek_set_find(&keks, slot->tenant, 0);
        slot->old_wrapped = pg_get_bytes(rows, i, 3);
    }
    PASS(dek_batch_rewrap(ring, txn, &batch, err));

    for (size_t i = 0; i < batch.count; i++) {
        const dek_slot *slot = &batch.at[i];
        if (dek_slot_check(slot, err) != ST_OK) {
            AUTO(char) title = string_format("DEK %s", key_id_format(&slot->id).text);
            watcher->failed(watcher->self, slot->tenant, title, err->message);
        }
    }
    SCOPED(dek_columns) moved = dek_columns_of(&batch);
    PASS(PG_QUERY(txn, SQL_DEKS_REWRAP, NULL, err, pg_list(&moved.tenants), pg_list(&moved.ids),
                  pg_list(&moved.kek_versions), pg_list(&moved.wrapped)));
    PASS(pg_commit(txn, err));
    return watcher->moved(watcher->self, moved.tenants.count, err);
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
