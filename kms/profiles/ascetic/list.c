/* Reading tenants and keys from the application's tables. */
#include <inttypes.h>
#include <string.h>

#include "kms/profiles/ascetic/format.h"
#include "kms/profiles/ascetic/list.sql.h"
#include "kms/profiles/ascetic/store.h"
#include "kms/profiles/ascetic/stream_name.h"
#include "storage/table/postgres/catalog.sql.h"

/* A tenant whose KEKs the application has deleted is none, though its DEK rows remain. */
status ascetic_tenants(key_store *base, const tenant_query *query, names *found, error *err)
{
    static const names NONE = {0};

    const ascetic_store *store = ascetic_of(base);
    const bool by_deks = store->engine != NULL;
    const char *sql = by_deks ? SQL_ASCETIC_TENANTS_WITH_DEKS : SQL_ASCETIC_TENANTS_WITH_KEKS;
    SCOPED(work) open = {0};
    AUTO(pg_rows) rows = NULL;
    PASS(key_table_begin(by_deks ? &store->deks : &store->keks, &open, err));

    SCOPED(pg_array) among =
        key_table_tenants(&open, query->among != NULL ? query->among : &NONE, NULL);
    PASS(TABLE_QUERY(&open, query->among != NULL ? SQL_ASCETIC_TENANTS_AMONG : sql, &rows, err,
                     pg_list(&among), pg_text(query->from), pg_text(query->until),
                     pg_int((int64_t)query->limit), pg_bool(query->any_name)));
    pg_get_names(rows, found);
    return pg_commit(open.txn, err);
}

/* The version of the KEK that a wrapped DEK, or its start, names; 0 if it names none. */
static int64_t parent_version(const ascetic_store *store, span wrapped)
{
    return store->engine != NULL ? transit_version_of(wrapped)
                                 : MAX_OF(ascetic_version_of(wrapped), 0);
}

static status take_rows(const ascetic_store *store, key_level level, const pg_rows *rows,
                        stored_list *found, error *err)
{
    SCOPED(buf) name = {0};
    for (size_t row = 0; row < pg_count(rows); row++) {
        if (level == LEVEL_DEK) {
            buf_truncate(&name, 0);
            stream_name_format(pg_get_text(rows, row, 6), pg_get_text(rows, row, 7), &name);
        }
        stored_key *key = stored_list_add(found, level, pg_get_text(rows, row, 0),
                                          level == LEVEL_DEK ? buf_text(&name) : NULL);
        key->version = pg_get_int(rows, row, 1);
        buf_append(&key->wrapped, pg_get_bytes(rows, row, 2));
        key->created_us = pg_get_time(rows, row, 4);
        key->origin = string_format("%" PRId64, key->created_us);
        key->is_current = pg_get_bool(rows, row, 5);
        if (level == LEVEL_DEK) {
            key->parent_version = parent_version(store, buf_span(&key->wrapped));
        }
        PASS(ascetic_check_key(store, key, pg_get_text(rows, row, 3), err));
    }
    return ST_OK;
}

typedef struct {
    const ascetic_store *store;
    const store_query *query;
    work open;
    pg_array types;
    pg_array ids;
    size_t room; /* for more keys; 0 without a limit */
} dek_listing;

static void dek_listing_clear(dek_listing *listing)
{
    work_clear(&listing->open);
    pg_array_clear(&listing->types);
    pg_array_clear(&listing->ids);
}

static void want_streams(dek_listing *listing, const names *key_names)
{
    SCOPED(buf) type = {0};
    for (size_t i = 0; key_names != NULL && i < key_names->count; i++) {
        const char *id = NULL;
        buf_truncate(&type, 0);
        if (stream_name_parse(key_names->at[i], &type, &id)) {
            pg_array_add(&listing->types, pg_text(buf_text(&type)));
            pg_array_add(&listing->ids, pg_text(id));
        }
    }
}

/* after is NULL, or a key of the only one of these tenants. */
static status list_some_deks(dek_listing *listing, pg_array *tenants, const stored_key *after,
                             stored_list *found, error *err)
{
    SCOPED(buf) type = {0};
    const char *id = NULL;
    if (after != NULL) {
        (void)stream_name_parse(after->name, &type, &id);
    }
    const store_query *query = listing->query;
    const char *sql =
        query->key_names != NULL ? SQL_ASCETIC_LIST_NAMED_DEKS : SQL_ASCETIC_LIST_DEKS;
    AUTO(pg_rows) rows = NULL;
    PASS(TABLE_QUERY(&listing->open, sql, &rows, err, pg_list(tenants),
                     pg_bool(query->only_current), pg_int((int64_t)listing->room),
                     pg_text(id != NULL ? buf_text(&type) : NULL), pg_text(id),
                     pg_int(after != NULL ? after->version : 0), pg_list(&listing->types),
                     pg_list(&listing->ids)));
    listing->room -= MIN_OF(listing->room, pg_count(rows));
    return take_rows(listing->store, LEVEL_DEK, rows, found, err);
}

static status list_deks(const ascetic_store *store, const store_query *query, stored_list *found,
                        error *err)
{
    SCOPED(dek_listing) listing = {
        .store = store,
        .query = query,
        .types = {.element = PG_TYPE_TEXT},
        .ids = {.element = PG_TYPE_TEXT},
        .room = query->limit,
    };
    want_streams(&listing, query->key_names);
    PASS(key_table_begin(&store->deks, &listing.open, err));
    if (query->key_names == NULL && listing.open.shape->has_page_index) {
        PASS(pg_script(listing.open.txn, SQL_TABLE_PREFER_INDEX_ORDER, err));
    }

    const stored_key *after = query->after;
    if (after != NULL) {
        SCOPED(pg_array) one = {.element = PG_TYPE_TEXT};
        pg_array_add(&one, pg_text(after->tenant));
        PASS(list_some_deks(&listing, &one, after, found, err));
    }
    SCOPED(pg_array) rest =
        key_table_tenants(&listing.open, query->tenants, after != NULL ? after->tenant : NULL);
    if (rest.count > 0 && (query->limit == 0 || listing.room > 0)) {
        PASS(list_some_deks(&listing, &rest, NULL, found, err));
    }
    return pg_commit(listing.open.txn, err);
}

/* A DEK that names no known KEK may be damaged just there, and so counts for each of them. */
static void add_children(stored_key *const *keks, size_t count, const char *tenant, int64_t version,
                         int64_t children)
{
    size_t end = 0;
    for (; end < count && strcmp(keks[end]->tenant, tenant) == 0; end++) {
        if (keks[end]->version == version) {
            keks[end]->child_count += children;
            return;
        }
    }
    for (size_t i = 0; i < end; i++) {
        keks[i]->child_count += children;
    }
}

/* For all the KEKs of some tenants, in order. */
static status count_children(const ascetic_store *store, stored_key *const *keks, size_t count,
                             error *err)
{
    SCOPED(names) tenants = {0};
    for (size_t i = 0; i < count; i++) {
        keks[i]->child_count = 0;
        if (i == 0 || strcmp(keks[i]->tenant, keks[i - 1]->tenant) != 0) {
            names_add(&tenants, keks[i]->tenant);
        }
    }
    SCOPED(work) open = {0};
    AUTO(pg_rows) rows = NULL;
    PASS(key_table_begin(&store->deks, &open, err));
    SCOPED(pg_array) list = key_table_tenants(&open, &tenants, NULL);
    PASS(TABLE_QUERY(&open, SQL_ASCETIC_COUNT_CHILDREN, &rows, err, pg_list(&list),
                     pg_bool(store->engine != NULL)));

    size_t first = 0;
    for (size_t row = 0; row < pg_count(rows); row++) {
        const char *tenant = pg_get_text(rows, row, 0);
        while (first < count && strcmp(keks[first]->tenant, tenant) != 0) {
            first++;
        }
        add_children(keks + first, count - first, tenant,
                     parent_version(store, pg_get_bytes(rows, row, 1)), pg_get_int(rows, row, 2));
    }
    return pg_commit(open.txn, err);
}

static status list_kek_rows(const ascetic_store *store, const names *tenants, stored_list *found,
                            error *err)
{
    SCOPED(work) open = {0};
    AUTO(pg_rows) rows = NULL;
    PASS(key_table_begin(&store->keks, &open, err));
    SCOPED(pg_array) list = key_table_tenants(&open, tenants, NULL);
    PASS(TABLE_QUERY(&open, SQL_ASCETIC_LIST_KEKS, &rows, err, pg_list(&list), pg_text(ALGORITHM)));
    PASS(pg_commit(open.txn, err));
    return take_rows(store, LEVEL_KEK, rows, found, err);
}

static bool comes_after(const stored_key *kek, const stored_key *mark)
{
    const int order = mark != NULL ? strcmp(kek->tenant, mark->tenant) : 1;
    return order > 0 || (order == 0 && kek->version > mark->version);
}

/* A tenant has few KEKs, so all are read and the page is cut here. */
static status list_keks(ascetic_store *store, const store_query *query, stored_list *found,
                        error *err)
{
    SCOPED(stored_list) all = {0};
    PASS(store->engine != NULL ? vault_keks_list(store, query->tenants, &all, err)
                               : list_kek_rows(store, query->tenants, &all, err));
    if (query->counts_children && all.count > 0) {
        PASS(count_children(store, all.at, all.count, err));
    }
    size_t room = query->limit > 0 ? query->limit : all.count;
    for (size_t i = 0; i < all.count && room > 0; i++) {
        if (comes_after(all.at[i], query->after) &&
            (all.at[i]->is_current || !query->only_current)) {
            stored_list_take(found, &all.at[i]);
            room--;
        }
    }
    return ST_OK;
}

status ascetic_list(key_store *base, const store_query *query, stored_list *found, error *err)
{
    return query->level == LEVEL_DEK ? list_deks(ascetic_of(base), query, found, err)
                                     : list_keks(ascetic_of(base), query, found, err);
}
