#include "kms/adopted/doomed.sql.h"
#include "kms/adopted/internal.h"

/* No other key opens without these, and a tenant has few of them. */
static status list_top_keys(adopted_keyring *ring, const char *tenant, stored_list *keys,
                            error *err)
{
    SCOPED(names) one = {0};
    names_add(&one, tenant);
    return stored_find(ring, (store_query){top_level(ring), .tenants = &one}, NULL, keys, err);
}

status doomed_record(adopted_keyring *ring, const erasure_order *order, error *err)
{
    const pg_arg request = pg_text(order->request_id);
    AUTO(pg_rows) known = NULL;
    PASS(PG_QUERY(ring->db, SQL_ADOPTED_DOOMED_ARE_KNOWN, &known, err, request));
    if (pg_get_bool(known, 0, 0) || ring->store->keks_are_remote) {
        return ST_OK;
    }

    SCOPED(stored_list) keys = {0};
    SCOPED(pg_array) ids = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) aliases = {.element = PG_TYPE_TEXT};
    PASS(list_top_keys(ring, order->tenant, &keys, err));
    for (size_t i = 0; i < keys.count; i++) {
        pg_array_add(&ids, pg_text(key_id_format(&keys.at[i]->id).text));
        if (keys.at[i]->alias != NULL) {
            pg_array_add(&aliases, pg_text(keys.at[i]->alias));
        }
    }
    return PG_QUERY(ring->db, SQL_ADOPTED_DOOMED_RECORD, NULL, err, request, pg_list(&ids),
                    pg_list(&aliases));
}

static status read_doomed(adopted_keyring *ring, const erasure_order *order, bool as_aliases,
                          names *found, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ring->db, SQL_ADOPTED_DOOMED_READ, &rows, err, pg_text(order->request_id),
                  pg_bool(as_aliases)));
    pg_get_names(rows, found);
    names_sort(found);
    return ST_OK;
}

status doomed_locate(adopted_keyring *ring, const erasure_order *order, bool *may_erase, error *err)
{
    *may_erase = true;
    if (ring->store->holders == NULL) {
        return ST_OK;
    }
    SCOPED(names) aliases = {0};
    SCOPED(names) holders = {0};
    PASS(read_doomed(ring, order, true, &aliases, err));
    PASS(ring->store->holders(ring->store, &aliases, &holders, err));
    for (size_t i = 0; i < holders.count; i++) {
        const char *holder = holders.at[i];
        if (!text_equal(holder, order->tenant)) {
            return FAIL_HINT(err, ST_REFUSED,
                             "give the tenant its name back and use `keyturn jobs retry`, or "
                             "cancel this job and shred it under its new name",
                             "keys that %s had when its shred was scheduled now belong to %s",
                             order->tenant, holder[0] != '\0' ? holder : "no tenant");
        }
    }
    *may_erase = holders.count > 0;
    return ST_OK;
}

static status any_is_left(adopted_keyring *ring, const erasure_order *order, bool *is_left,
                          error *err)
{
    if (ring->store->holders != NULL) {
        return doomed_locate(ring, order, is_left, err);
    }
    SCOPED(names) ids = {0};
    SCOPED(stored_list) keys = {0};
    PASS(read_doomed(ring, order, false, &ids, err));
    PASS(ids.count > 0 ? list_top_keys(ring, order->tenant, &keys, err) : ST_OK);
    for (size_t i = 0; i < keys.count; i++) {
        *is_left = *is_left || names_search(&ids, key_id_format(&keys.at[i]->id).text);
    }
    return ST_OK;
}

status doomed_erase(adopted_keyring *ring, const erasure_order *order, error *err)
{
    key_store *store = ring->store;
    SCOPED(names) aliases = {0};
    if (store->holders != NULL) {
        PASS(read_doomed(ring, order, true, &aliases, err));
        PASS(store->erase_holders(store, &aliases, err));
    } else {
        PASS(store->erase(store, order->tenant, err));
    }

    bool is_left = false;
    PASS(any_is_left(ring, order, &is_left, err));
    if (is_left) {
        return FAIL_HINT(err, ST_REFUSED, "find what keeps it there, then use `keyturn jobs retry`",
                         "the application still has a key of %s after its deletion", order->tenant);
    }
    return ST_OK;
}
