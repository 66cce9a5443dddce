/* Changing the application's key tables. Each change is conditional on what was listed. */
#include <string.h>

#include "kms/profiles/ascetic/format.h"
#include "kms/profiles/ascetic/store.h"
#include "kms/profiles/ascetic/stream_name.h"
#include "kms/profiles/ascetic/write.sql.h"

/* Keys as the arrays that the statements take. */
typedef struct {
    stored_key **keys;
    size_t count;
    pg_array tenants;
    pg_array types;
    pg_array ids;
    pg_array versions;
    pg_array wrapped;
    pg_array fresh;
} batch;

static batch batch_for(size_t capacity)
{
    return (batch){
        .keys = memory_new(capacity, sizeof(stored_key *)),
        .tenants = {.element = PG_TYPE_TEXT},
        .types = {.element = PG_TYPE_TEXT},
        .ids = {.element = PG_TYPE_TEXT},
        .versions = {.element = PG_TYPE_INT8},
        .wrapped = {.element = PG_TYPE_BYTEA},
        .fresh = {.element = PG_TYPE_BYTEA},
    };
}

static void batch_clear(batch *rows)
{
    free(rows->keys);
    pg_array_clear(&rows->tenants);
    pg_array_clear(&rows->types);
    pg_array_clear(&rows->ids);
    pg_array_clear(&rows->versions);
    pg_array_clear(&rows->wrapped);
    pg_array_clear(&rows->fresh);
}

static const stored_key *listed_key(const stored_key *key)
{
    return key->replaces != NULL ? key->replaces : key;
}

static void batch_add(batch *rows, stored_key *key)
{
    SCOPED(buf) type = {0};
    const char *id = NULL;
    if (key->name != NULL) {
        (void)stream_name_parse(key->name, &type, &id);
    }
    rows->keys[rows->count++] = key;
    pg_array_add(&rows->tenants, pg_text(key->tenant));
    pg_array_add(&rows->types, pg_text(buf_text(&type)));
    pg_array_add(&rows->ids, pg_text(id));
    pg_array_add(&rows->versions, pg_int(listed_key(key)->version));
    pg_array_add(&rows->wrapped, pg_bytes(buf_span(&listed_key(key)->wrapped)));
    pg_array_add(&rows->fresh, pg_bytes(buf_span(&key->fresh)));
}

static batch batch_of(stored_key *const *keys, size_t count)
{
    batch rows = batch_for(count);
    for (size_t i = 0; i < count; i++) {
        batch_add(&rows, keys[i]);
    }
    return rows;
}

static status begin_writing(const key_table *table, work *open, error *err)
{
    PASS(key_table_begin(table, open, err));
    return pg_script(open->txn, SQL_ASCETIC_GIVE_WAY, err);
}

static status run_batch(const work *open, const char *sql, batch *rows, pg_rows **places,
                        error *err)
{
    PASS(TABLE_QUERY(open, sql, places, err, pg_list(&rows->tenants), pg_list(&rows->types),
                     pg_list(&rows->ids), pg_list(&rows->versions), pg_list(&rows->wrapped),
                     pg_list(&rows->fresh), pg_text(ALGORITHM)));
    for (size_t i = 0; i < pg_count(*places); i++) {
        if (pg_get_int(*places, i, 0) == 0) {
            return FAIL_HINT(err, ST_REFUSED, "exempt keyturn's role from that trigger",
                             "a trigger on %s changes the keys that are written to it",
                             open->shape->name);
        }
    }
    return ST_OK;
}

static status commit_batch(const work *open, const batch *rows, const pg_rows *places, error *err)
{
    PASS(pg_commit(open->txn, err));
    for (size_t i = 0; i < pg_count(places); i++) {
        rows->keys[pg_get_int(places, i, 0) - 1]->is_written = true;
    }
    return ST_OK;
}

static status write_batch(const key_table *table, const char *sql, batch *rows, error *err)
{
    SCOPED(work) open = {0};
    AUTO(pg_rows) places = NULL;
    PASS(begin_writing(table, &open, err));
    PASS(run_batch(&open, sql, rows, &places, err));
    return commit_batch(&open, rows, places, err);
}

static bool has_same_keks(const stored_key *a, const stored_key *b)
{
    return strcmp(a->tenant, b->tenant) == 0 &&
           listed_key(a)->parent_version == listed_key(b)->parent_version &&
           span_equal(buf_span(&a->detail), buf_span(&b->detail));
}

/*
 * Locks the KEK that each DEK is about to be under and, for a rewrap, the one that it leaves. Only
 * DEKs whose KEKs are there join the batch: otherwise this could undo the application's own shred.
 */
static status hold_keks(const work *guard, stored_key *const *deks, size_t count, batch *rows,
                        error *err)
{
    SCOPED(batch) keks = batch_for(0);
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && has_same_keks(deks[i - 1], deks[i])) {
            continue;
        }
        const int64_t next = ascetic_version_of(buf_span(&deks[i]->fresh));
        pg_array_add(&keks.tenants, pg_text(deks[i]->tenant));
        pg_array_add(&keks.versions, pg_int(next));
        pg_array_add(&keks.wrapped, pg_bytes(buf_span(&deks[i]->detail)));
        pg_array_add(&keks.tenants, pg_text(deks[i]->tenant));
        pg_array_add(&keks.versions,
                     pg_int(deks[i]->replaces != NULL ? next : deks[i]->parent_version));
        pg_array_add(&keks.wrapped, pg_bytes(NO_SPAN));
    }
    AUTO(pg_rows) places = NULL;
    PASS(TABLE_QUERY(guard, SQL_ASCETIC_HOLD_KEKS, &places, err, pg_list(&keks.tenants),
                     pg_list(&keks.versions), pg_list(&keks.wrapped)));

    AUTO(char) held = memory_new(keks.tenants.count / 2, 1); /* of each pair: none, one or both */
    for (size_t i = 0; i < pg_count(places); i++) {
        held[(pg_get_int(places, i, 0) - 1) / 2]++;
    }
    for (size_t i = 0, pair = 0; i < count; i++) {
        pair += i > 0 && !has_same_keks(deks[i - 1], deks[i]);
        if (held[pair] == 2) {
            batch_add(rows, deks[i]);
        }
    }
    return ST_OK;
}

/* Two transactions, since the KEKs may be in another database. */
static status write_deks(const ascetic_store *store, const char *sql, stored_key *const *deks,
                         size_t count, error *err)
{
    if (store->engine != NULL) {
        SCOPED(batch) rows = batch_of(deks, count);
        return write_batch(&store->deks, sql, &rows, err);
    }
    SCOPED(work) guard = {0};
    SCOPED(batch) rows = batch_for(count);
    PASS(begin_writing(&store->keks, &guard, err));
    PASS(hold_keks(&guard, deks, count, &rows, err));
    return write_batch(&store->deks, sql, &rows, err);
}

status ascetic_insert(key_store *base, stored_key *const *keys, size_t count, error *err)
{
    ascetic_store *store = ascetic_of(base);
    if (count == 0) {
        return ST_OK;
    }
    if (keys[0]->level == LEVEL_DEK) {
        return write_deks(store, SQL_ASCETIC_INSERT_DEKS, keys, count, err);
    }
    if (store->engine != NULL) {
        return vault_keks_rotate(store, keys, count, err);
    }
    SCOPED(batch) rows = batch_of(keys, count);
    return write_batch(&store->keks, SQL_ASCETIC_INSERT_KEKS, &rows, err);
}

/* The application holds one master key, so either all KEKs move or none does. */
static status replace_every_kek(const key_table *table, batch *rows, error *err)
{
    SCOPED(work) open = {0};
    AUTO(pg_rows) places = NULL;
    PASS(key_table_begin(table, &open, err));
    PASS(key_table_query(&open, SQL_ASCETIC_LOCK_KEKS, NULL, 0, NULL, err));
    PASS(run_batch(&open, SQL_ASCETIC_REPLACE_KEKS, rows, &places, err));
    return pg_count(places) == rows->count ? commit_batch(&open, rows, places, err) : ST_OK;
}

status ascetic_replace(key_store *base, stored_key *const *keys, size_t count, error *err)
{
    const ascetic_store *store = ascetic_of(base);
    if (count == 0) {
        return ST_OK;
    }
    if (keys[0]->level == LEVEL_DEK) {
        return write_deks(store, SQL_ASCETIC_REPLACE_DEKS, keys, count, err);
    }
    SCOPED(batch) rows = batch_of(keys, count);
    return replace_every_kek(&store->keks, &rows, err);
}

static bool is_childless(const stored_list *keks, const stored_key *key)
{
    for (size_t i = 0; i < keks->count; i++) {
        if (keks->at[i]->version == key->version && strcmp(keks->at[i]->tenant, key->tenant) == 0) {
            return keks->at[i]->child_count == 0;
        }
    }
    return false;
}

static status remove_keks(ascetic_store *store, stored_key *const *keys, size_t count, error *err)
{
    SCOPED(names) tenants = {0};
    for (size_t i = 0; i < count; i++) {
        names_add(&tenants, keys[i]->tenant);
    }
    names_sort(&tenants);
    SCOPED(stored_list) now = {0};
    const store_query query = {LEVEL_KEK, &tenants, .counts_children = true};
    PASS(ascetic_list(&store->base, &query, &now, err));

    SCOPED(batch) rows = batch_for(count);
    for (size_t i = 0; i < count; i++) {
        if (is_childless(&now, keys[i])) {
            batch_add(&rows, keys[i]);
        }
    }
    return store->engine != NULL ? vault_keks_trim(store, rows.keys, rows.count, err)
                                 : write_batch(&store->keks, SQL_ASCETIC_REMOVE_KEKS, &rows, err);
}

status ascetic_remove(key_store *base, stored_key *const *keys, size_t count, error *err)
{
    ascetic_store *store = ascetic_of(base);
    if (count > 0 && keys[0]->level == LEVEL_KEK) {
        return remove_keks(store, keys, count, err);
    }
    SCOPED(batch) rows = batch_of(keys, count);
    return write_batch(&store->deks, SQL_ASCETIC_REMOVE_DEKS, &rows, err);
}

static status erase_rows(const key_table *table, const char *tenant, error *err)
{
    SCOPED(work) open = {0};
    AUTO(pg_rows) left = NULL;
    PASS(key_table_begin(table, &open, err));
    if (!shape_can_hold_tenant(open.shape, tenant)) {
        return ST_OK;
    }
    PASS(TABLE_QUERY(&open, SQL_ASCETIC_ERASE, NULL, err, pg_text(tenant)));
    PASS(TABLE_QUERY(&open, SQL_ASCETIC_HAS_ROWS, &left, err, pg_text(tenant)));
    PASS(pg_commit(open.txn, err));
    if (pg_count(left) > 0) {
        return FAIL_HINT(err, ST_RETRY, "see whether a trigger or a rule keeps them",
                         "%s still has keys of \"%s\" after their deletion", open.shape->name,
                         tenant);
    }
    return ST_OK;
}

/* The KEKs go first: from then on nothing can be read, and no DEK can be rewrapped. */
status ascetic_erase(key_store *base, const char *tenant, error *err)
{
    ascetic_store *store = ascetic_of(base);
    PASS(store->engine != NULL ? vault_keks_delete(store, tenant, err)
                               : erase_rows(&store->keks, tenant, err));
    return erase_rows(&store->deks, tenant, err);
}
