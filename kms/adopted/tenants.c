#include "base/tenant.h"
#include "kms/adopted/internal.h"
#include "kms/adopted/tenants.sql.h"

enum {
    TENANTS_PER_PAGE = 250
};

static status find_bans(pg *db, const names *tenants, bool with_scheduled, names *banned,
                        error *err)
{
    SCOPED(pg_array) list = pg_array_of_names(tenants);
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(db, SQL_ADOPTED_BANS_FIND, &rows, err, pg_list(&list), pg_bool(with_scheduled)));
    pg_get_names(rows, banned);
    return ST_OK;
}

status tenants_find_banned(pg *db, const names *tenants, names *banned, error *err)
{
    return find_bans(db, tenants, true, banned, err);
}

static status find_on_record(pg *db, const tenant_query *query, bool only_shredded, names *found,
                             error *err)
{
    SCOPED(pg_array) among = {0};
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(db, SQL_ADOPTED_TENANTS_ON_RECORD, &rows, err,
                  pg_names_or_null(query->among, &among), pg_text(query->from),
                  pg_text(query->until), pg_int((int64_t)query->limit), pg_bool(only_shredded)));
    pg_get_names(rows, found);
    return ST_OK;
}

/* No name holds a control character, so this is the first that can follow the page. */
static char *name_after(const names *page)
{
    return string_format("%s\x01", page->at[page->count - 1]);
}

static status find_unbanned(adopted_keyring *ring, tenant_query query, names *found, error *err)
{
    AUTO(char) from = NULL;
    for (;;) {
        SCOPED(names) page = {0};
        SCOPED(names) banned = {0};
        PASS(ring->store->tenants(ring->store, &query, &page, err));
        PASS(find_bans(ring->db, &page, query.filter == TENANTS_USABLE, &banned, err));
        for (size_t i = 0; i < page.count; i++) {
            if (!names_search(&banned, page.at[i])) {
                names_add(found, page.at[i]);
            }
        }
        if (query.limit == 0 || page.count < query.limit || found->count >= query.limit) {
            return ST_OK;
        }
        free(from);
        from = name_after(&page);
        query.from = from;
    }
}

static status find_recreated(adopted_keyring *ring, tenant_query query, names *found, error *err)
{
    SCOPED(names) shredded = {0};
    query.limit = 0;
    PASS(find_on_record(ring->db, &query, true, &shredded, err));
    query.among = &shredded;
    return shredded.count > 0 ? ring->store->tenants(ring->store, &query, found, err) : ST_OK;
}

status adopted_tenants(keyring *ring, const tenant_query *query, names *found, error *err)
{
    adopted_keyring *self = adopted_of(ring);
    SCOPED(names) all = {0};
    if (query->among != NULL && query->among->count == 0) {
        return ST_OK;
    }
    if (query->filter == TENANTS_RECREATED) {
        PASS(find_recreated(self, *query, &all, err));
    } else if (query->filter == TENANTS_ON_FILE) {
        PASS(self->store->tenants(self->store, query, &all, err));
        PASS(find_on_record(self->db, query, false, &all, err));
        names_sort(&all);
    } else {
        PASS(find_unbanned(self, *query, &all, err));
    }
    for (size_t i = 0; i < all.count && (query->limit == 0 || i < query->limit); i++) {
        names_add(found, all.at[i]);
    }
    return ST_OK;
}

status tenants_each_page(adopted_keyring *ring,
                         status (*visit)(void *self, const names *page, error *err), void *self,
                         error *err)
{
    /* They are listed once, since a store may have to read all its names for any range of them. */
    SCOPED(names) all = {0};
    const tenant_query query = {TENANTS_ON_FILE, .any_name = true};
    PASS(ring->store->tenants(ring->store, &query, &all, err));
    for (size_t start = 0; start < all.count; start += TENANTS_PER_PAGE) {
        const names page = {all.at + start, MIN_OF(all.count - start, TENANTS_PER_PAGE), 0};
        PASS(visit(self, &page, err));
    }
    return ST_OK;
}

status tenants_require_any(adopted_keyring *ring, error *err)
{
    SCOPED(names) first = {0};
    const tenant_query query = {TENANTS_ON_FILE, .limit = 1, .any_name = true};
    PASS(ring->store->tenants(ring->store, &query, &first, err));
    if (first.count > 0 || ring->store->keks_are_remote) {
        return ST_OK;
    }
    return FAIL_HINT(err, ST_REFUSED,
                     "check the mount, bucket or database that the config names; if it is rightly "
                     "empty, have the application make a key first",
                     "the store of %s has no key at all, so nothing shows which roots are needed",
                     ring->interface.traits.application);
}

status tenants_hold(adopted_keyring *ring, const names *tenants, pg **txn, error *err)
{
    /* A name that no job takes must not go on record. Only a root's rotation touches its keys. */
    SCOPED(pg_array) list = {.element = PG_TYPE_TEXT};
    for (size_t i = 0; i < tenants->count; i++) {
        if (tenant_check(tenants->at[i], err) == ST_OK) {
            pg_array_add(&list, pg_text(tenants->at[i]));
        }
    }
    PASS(tenants_create_and_lock(ring->native, &list, txn, err));
    return pg_script(*txn, SQL_ADOPTED_HOLD_PATIENTLY, err);
}
