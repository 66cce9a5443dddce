#include "kms/native/kek.h"

#include <inttypes.h>
#include <string.h>

#include "kms/native/kek.sql.h"
#include "kms/native/kek_transit.h"

enum {
    COLUMN_ACTIVE,
    COLUMN_TENANT,
    COLUMN_VERSION,
    COLUMN_WRAPPED,
    COLUMN_INTERMEDIATE,
    COLUMN_HOME = COLUMN_INTERMEDIATE + 3,
};

/* KEKs on their way into the database, all under the active intermediate key. */
typedef struct {
    gcm *cipher;
    secret *parent;
    int64_t parent_version;
    pg_array tenants;
    pg_array versions;
    pg_array wrapped;
} kek_batch;

static void kek_batch_clear(kek_batch *batch)
{
    if (batch->cipher != NULL) {
        gcm_free(batch->cipher);
    }
    secret_free(batch->parent);
    pg_array_clear(&batch->tenants);
    pg_array_clear(&batch->versions);
    pg_array_clear(&batch->wrapped);
}

static status kek_batch_begin(native_keyring *ring, pg *txn, kek_batch *batch, error *err)
{
    *batch = (kek_batch){
        .cipher = gcm_new(),
        .tenants = {.element = PG_TYPE_TEXT},
        .versions = {.element = PG_TYPE_INT8},
        .wrapped = {.element = PG_TYPE_BYTEA},
    };
    return intermediate_lock_active(ring, txn, &batch->parent_version, &batch->parent, err);
}

static status kek_batch_add(kek_batch *batch, const char *tenant, int64_t version,
                            const secret *key, error *err)
{
    SCOPED(buf) context = {0};
    SCOPED(buf) wrapped = {0};
    PASS(gcm_wrap_key(batch->cipher, batch->parent, context_of_kek(&context, tenant, version), key,
                      &wrapped, err));
    pg_array_add(&batch->tenants, pg_text(tenant));
    pg_array_add(&batch->versions, pg_int(version));
    pg_array_add(&batch->wrapped, pg_bytes(buf_span(&wrapped)));
    return ST_OK;
}

status tenants_lock(native_keyring *ring, pg_array *tenants, pg **txn, error *err)
{
    PASS(native_begin(ring, txn, err));
    return PG_QUERY(*txn, SQL_TENANTS_LOCK, NULL, err, pg_list(tenants));
}

status tenants_create_and_lock(native_keyring *ring, pg_array *tenants, pg **txn, error *err)
{
    PASS(native_begin(ring, txn, err));
    PASS(PG_QUERY(*txn, SQL_TENANTS_CREATE, NULL, err, pg_list(tenants)));
    return PG_QUERY(*txn, SQL_TENANTS_LOCK, NULL, err, pg_list(tenants));
}

status kek_open(native_keyring *ring, gcm *cipher, const pg_rows *rows, size_t row, int column,
                kek *key, error *err)
{
    *key = (kek){
        .active = pg_get_bool(rows, row, column + COLUMN_ACTIVE),
        .tenant = pg_get_text(rows, row, column + COLUMN_TENANT),
        .version = pg_get_int(rows, row, column + COLUMN_VERSION),
        .intermediate_version = pg_get_int(rows, row, column + COLUMN_INTERMEDIATE),
        .home = home_from_row(rows, row, column + COLUMN_HOME),
    };
    if (key->home.section != NULL) {
        return ST_OK;
    }

    AUTO(secret) parent = NULL;
    SCOPED(buf) context = {0};
    PASS(intermediate_open(ring, rows, row, column + COLUMN_INTERMEDIATE, &parent, err));
    const status result =
        gcm_unwrap_key(cipher, parent, context_of_kek(&context, key->tenant, key->version),
                       pg_get_bytes(rows, row, column + COLUMN_WRAPPED), &key->material, err);
    return result == ST_CORRUPT ? ST_OK : result;
}

void kek_set_clear(kek_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        secret_free(set->at[i].material);
    }
    free(set->at);
    PQclear(set->rows);
    *set = (kek_set){0};
}

status kek_set_load(native_keyring *ring, pg *txn, pg_array *tenants, kek_set *set, error *err)
{
    PASS(PG_QUERY(txn, SQL_KEKS_LIVING, &set->rows, err, pg_list(tenants)));
    set->count = pg_count(set->rows);
    set->at = memory_new(set->count, sizeof *set->at);

    AUTO(gcm) cipher = gcm_new();
    for (size_t i = 0; i < set->count; i++) {
        PASS(kek_open(ring, cipher, set->rows, i, 0, &set->at[i], err));
    }
    return ST_OK;
}

/* A wanted version of 0 matches the active KEK, which is a tenant's last. */
static int kek_compare(const void *wanted_kek, const void *other_kek)
{
    const kek *wanted = wanted_kek;
    const kek *other = other_kek;
    const int order = strcmp(wanted->tenant, other->tenant);
    if (order != 0) {
        return order;
    }
    if (wanted->version == 0) {
        return other->active ? 0 : 1;
    }
    return (wanted->version > other->version) - (wanted->version < other->version);
}

const kek *kek_set_find(const kek_set *set, const char *tenant, int64_t version)
{
    const kek wanted = {.tenant = tenant, .version = version};
    return bsearch(&wanted, set->at, set->count, sizeof wanted, kek_compare);
}

static status add_here(native_keyring *ring, pg *txn, const pg_rows *wanted, const char *request_id,
                       error *err)
{
    SCOPED(kek_batch) batch = {0};
    PASS(kek_batch_begin(ring, txn, &batch, err));
    for (size_t i = 0; i < pg_count(wanted); i++) {
        AUTO(secret) key = NULL;
        PASS(secret_generate(&key, err));
        PASS(kek_batch_add(&batch, pg_get_text(wanted, i, 0), pg_get_int(wanted, i, 1), key, err));
    }
    return PG_QUERY(txn, SQL_KEKS_INSERT, NULL, err, pg_list(&batch.tenants),
                    pg_list(&batch.versions), pg_list(&batch.wrapped), pg_int(batch.parent_version),
                    pg_text(request_id));
}

status kek_add(native_keyring *ring, pg *txn, pg_array *tenants, const char *request_id, error *err)
{
    AUTO(pg_rows) wanted = NULL;
    PASS(PG_QUERY(txn, SQL_KEKS_WANTED, &wanted, err, pg_list(tenants), pg_text(request_id)));
    if (pg_count(wanted) == 0) {
        return ST_OK;
    }

    SCOPED(pg_array) owners = {.element = PG_TYPE_TEXT};
    for (size_t i = 0; i < pg_count(wanted); i++) {
        pg_array_add(&owners, pg_text(pg_get_text(wanted, i, 0)));
    }
    PASS(PG_QUERY(txn, SQL_KEKS_SUPERSEDE, NULL, err, pg_list(&owners)));
    if (ring->new_keks != NULL) {
        return transit_keks_add(ring, txn, wanted, request_id, err);
    }
    return add_here(ring, txn, wanted, request_id, err);
}

status kek_rewrap(native_keyring *ring, pg_array *tenants, const rewrap_watcher *watcher,
                  error *err)
{
    AUTO(pg) txn = NULL;
    SCOPED(kek_batch) batch = {0};
    SCOPED(kek_set) keks = {0};
    PASS(tenants_lock(ring, tenants, &txn, err));
    PASS(kek_batch_begin(ring, txn, &batch, err));
    PASS(kek_set_load(ring, txn, tenants, &keks, err));

    for (size_t i = 0; i < keks.count; i++) {
        const kek *key = &keks.at[i];
        if (key->home.section != NULL) {
            continue;
        }
        if (key->material == NULL) {
            AUTO(char) title = string_format("KEK version %" PRId64, key->version);
            watcher->failed(watcher->self, key->tenant, title, "is damaged in the key database");
        } else if (key->intermediate_version != batch.parent_version) {
            PASS(kek_batch_add(&batch, key->tenant, key->version, key->material, err));
        }
    }
    PASS(PG_QUERY(txn, SQL_KEKS_REWRAP, NULL, err, pg_list(&batch.tenants),
                  pg_list(&batch.versions), pg_list(&batch.wrapped), pg_int(batch.parent_version)));
    PASS(pg_commit(txn, err));
    return watcher->moved(watcher->self, batch.tenants.count, err);
}
