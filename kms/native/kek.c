#include "kms/native/kek.h"

#include <inttypes.h>
#include <string.h>

#include "kms/native/kek.sql.h"
#include "kms/native/kek_transit.h"
#include "kms/native/slot_rows.h"

enum {
    COLUMN_ACTIVE,
    COLUMN_TENANT,
    COLUMN_VERSION,
    COLUMN_WRAPPED,
    COLUMN_INTERMEDIATE,
    COLUMN_HOME = COLUMN_INTERMEDIATE + 3,
};

enum {
    WANTED_IS_STRANDED = 7,
    WANTED_HAS_SLOTS,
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
    if (parent == NULL) {
        key->lost_root = pg_get_text(rows, row, column + COLUMN_INTERMEDIATE + 1);
        return ST_OK;
    }
    const status result =
        gcm_unwrap_key(cipher, parent, context_of_kek(&context, key->tenant, key->version),
                       pg_get_bytes(rows, row, column + COLUMN_WRAPPED), &key->material, err);
    return result == ST_CORRUPT ? ST_OK : result;
}

char *kek_problem(const kek *key)
{
    if (key->lost_root == NULL) {
        return string_copy("is damaged in the key database");
    }
    return string_format("is under the lost root \"%s\"; see `keyturn help recover`",
                         key->lost_root);
}

status kek_require_open(const kek *key, error *err)
{
    if (key->lost_root != NULL) {
        return FAIL_HINT(
            err, ST_REFUSED,
            "`keyturn recover TENANT` brings it back if it has a key slot; else put that "
            "root back in the config",
            "the KEK of the tenant \"%s\" is under the lost root \"%s\"", key->tenant,
            key->lost_root);
    }
    if (key->material == NULL) {
        return FAIL_HINT(
            err, ST_CORRUPT,
            "restore its row from a backup of the key database, or with `keyturn recover`",
            "the KEK of the tenant \"%s\" is damaged in the key database", key->tenant);
    }
    return ST_OK;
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

static status add_here(native_keyring *ring, pg *txn, const pg_rows *wanted, const heir_list *heirs,
                       const char *request_id, error *err)
{
    SCOPED(kek_batch) batch = {0};
    SCOPED(box_batch) boxes = box_batch_new();
    PASS(kek_batch_begin(ring, txn, &batch, err));
    for (size_t i = 0; i < pg_count(wanted); i++) {
        const char *tenant = pg_get_text(wanted, i, 0);
        const int64_t version = pg_get_int(wanted, i, 1);
        AUTO(secret) key = NULL;
        PASS(secret_generate(&key, err));
        PASS(kek_batch_add(&batch, tenant, version, key, err));
        if (pg_get_bool(wanted, i, WANTED_HAS_SLOTS)) {
            PASS(heirs_seal(heirs, tenant, version, key, &boxes, err));
        }
    }
    PASS(PG_QUERY(txn, SQL_KEKS_INSERT, NULL, err, pg_list(&batch.tenants),
                  pg_list(&batch.versions), pg_list(&batch.wrapped), pg_int(batch.parent_version),
                  pg_text(request_id)));
    return box_batch_insert(txn, &boxes, err);
}

/* The tenants of the rows in which a column is true; of all rows for the column 0. */
static pg_array tenants_where(const pg_rows *wanted, int column)
{
    pg_array tenants = {.element = PG_TYPE_TEXT};
    for (size_t i = 0; i < pg_count(wanted); i++) {
        if (column == 0 || pg_get_bool(wanted, i, column)) {
            pg_array_add(&tenants, pg_text(pg_get_text(wanted, i, 0)));
        }
    }
    return tenants;
}

/* A new KEK would split such a tenant's keys between two roots, and move none of them. */
static status refuse_stranded(native_keyring *ring, pg *txn, const pg_rows *wanted, error *err)
{
    SCOPED(pg_array) suspects = tenants_where(wanted, WANTED_IS_STRANDED);
    SCOPED(kek_set) keks = {0};
    PASS(suspects.count > 0 ? kek_set_load(ring, txn, &suspects, &keks, err) : ST_OK);
    for (size_t i = 0; i < keks.count; i++) {
        const kek *key = &keks.at[i];
        PASS(key->active && key->lost_root != NULL ? kek_require_open(key, err) : ST_OK);
    }
    return ST_OK;
}

static status add_keks(native_keyring *ring, pg *txn, pg_array *tenants, const char *request_id,
                       bool in_transit, error *err)
{
    AUTO(pg_rows) wanted = NULL;
    PASS(PG_QUERY(txn, SQL_KEKS_WANTED, &wanted, err, pg_list(tenants), pg_text(request_id)));
    if (pg_count(wanted) == 0) {
        return ST_OK;
    }

    SCOPED(pg_array) owners = tenants_where(wanted, 0);
    SCOPED(pg_array) with_slots = tenants_where(wanted, WANTED_HAS_SLOTS);
    SCOPED(heir_list) heirs = {0};
    PASS(refuse_stranded(ring, txn, wanted, err));
    PASS(heirs_find(ring, txn, &with_slots, &heirs, err));
    if (in_transit && heirs.count > 0) {
        return FAIL_HINT(err, ST_REFUSED, "remove its slots first, with `keyturn slot remove`",
                         "the tenant \"%s\" has the key slot \"%s\", which cannot hold a KEK that "
                         "lives in Transit",
                         heirs.at[0].slot.tenant, heirs.at[0].slot.name);
    }

    PASS(PG_QUERY(txn, SQL_KEKS_SUPERSEDE, NULL, err, pg_list(&owners)));
    if (in_transit) {
        return transit_keks_add(ring, txn, wanted, request_id, err);
    }
    return add_here(ring, txn, wanted, &heirs, request_id, err);
}

status kek_add(native_keyring *ring, pg *txn, pg_array *tenants, const char *request_id, error *err)
{
    return add_keks(ring, txn, tenants, request_id, ring->new_keks != NULL, err);
}

status kek_add_here(native_keyring *ring, pg *txn, pg_array *tenants, const char *request_id,
                    error *err)
{
    return add_keks(ring, txn, tenants, request_id, false, err);
}

static status kek_batch_store(pg *txn, kek_batch *batch, error *err)
{
    return PG_QUERY(txn, SQL_KEKS_REWRAP, NULL, err, pg_list(&batch->tenants),
                    pg_list(&batch->versions), pg_list(&batch->wrapped),
                    pg_int(batch->parent_version));
}

status kek_set_store(native_keyring *ring, pg *txn, const kek_set *set, error *err)
{
    SCOPED(kek_batch) batch = {0};
    PASS(kek_batch_begin(ring, txn, &batch, err));
    for (size_t i = 0; i < set->count; i++) {
        PASS(
            kek_batch_add(&batch, set->at[i].tenant, set->at[i].version, set->at[i].material, err));
    }
    return kek_batch_store(txn, &batch, err);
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
            AUTO(char) problem = kek_problem(key);
            watcher->failed(watcher->self, key->tenant, title, problem);
        } else if (key->intermediate_version != batch.parent_version) {
            PASS(kek_batch_add(&batch, key->tenant, key->version, key->material, err));
        }
    }
    PASS(kek_batch_store(txn, &batch, err));
    PASS(pg_commit(txn, err));
    return watcher->moved(watcher->self, batch.tenants.count, err);
}
