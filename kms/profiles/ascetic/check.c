/* Refusing a layout or an algorithm that is not known, before anything is written. */
#include <inttypes.h>

#include "base/log.h"
#include "kms/profiles/ascetic/check.sql.h"
#include "kms/profiles/ascetic/format.h"
#include "kms/profiles/ascetic/store.h"

enum {
    LOCALLY_WRAPPED_SIZE = VERSION_SIZE + GCM_NONCE_SIZE + KEY_SIZE + GCM_TAG_SIZE
};

static status check_table(const key_table *table, const char *event_table, error *err)
{
    SCOPED(work) open = {0};
    PASS(key_table_begin(table, &open, err));
    PASS(table_check_columns(&open, open.shape->name, table->layout, err));
    if (event_table != NULL) {
        PASS(table_check_columns(&open, event_table, &EVENT_LAYOUT, err));
    }
    return pg_commit(open.txn, err);
}

status ascetic_check(key_store *base, error *err)
{
    const ascetic_store *store = ascetic_of(base);
    PASS(check_table(&store->deks, settings_get(store->sections[0], "table", NULL), err));
    return store->engine == NULL ? check_table(&store->keks, NULL, err) : ST_OK;
}

status ascetic_check_key(const ascetic_store *store, const stored_key *key, const char *algorithm,
                         error *err)
{
    const span wrapped = buf_span(&key->wrapped);
    const bool is_of_transit = transit_version_of(wrapped) > 0;
    if (!text_equal(algorithm, ALGORITHM)) {
        error_set(err, "has the algorithm \"%s\", which is not known",
                  algorithm != NULL ? algorithm : "");
        error_hint(err, "keyturn works only on tenants whose keys all have " ALGORITHM);
    } else if (store->engine == NULL && is_of_transit) {
        error_set(err, "is wrapped by Transit, but the config has the KEKs in a table");
        error_hint(err, "set `keks` in [ascetic] to the name of a [transit] section");
    } else if (store->engine != NULL && !is_of_transit && wrapped.size == LOCALLY_WRAPPED_SIZE) {
        error_set(err, "is wrapped by a KEK from a table, but the config has the KEKs in Transit");
        error_hint(err, "remove `keks` from [ascetic]");
    } else {
        return ST_OK;
    }
    error_wrap(err, "%s %s%s%s, version %" PRId64, key->name != NULL ? "the DEK" : "the KEK of",
               key->tenant, key->name != NULL ? "/" : "", key->name != NULL ? key->name : "",
               key->version);
    return ST_REFUSED;
}

/* The server finds a row that looks odd, so that a million sound ones need not travel. */
static status check_rows(const ascetic_store *store, const key_table *table, const names *tenants,
                         error *err)
{
    static const names NONE = {0};

    const bool is_all = tenants == NULL || tenants->count == 0;
    const bool of_keks = table == &store->keks;
    SCOPED(work) open = {0};
    AUTO(pg_rows) rows = NULL;
    PASS(key_table_begin(table, &open, err));
    SCOPED(pg_array) list = key_table_tenants(&open, is_all ? &NONE : tenants, NULL);
    PASS(TABLE_QUERY(&open, of_keks ? SQL_ASCETIC_ODD_KEK : SQL_ASCETIC_ODD_DEK, &rows, err,
                     pg_bool(is_all), pg_list(&list), pg_text(ALGORITHM),
                     pg_bool(store->engine != NULL), pg_int(LOCALLY_WRAPPED_SIZE)));
    PASS(pg_commit(open.txn, err));
    if (pg_count(rows) == 0) {
        return ST_OK;
    }
    SCOPED(stored_list) found = {0};
    stored_key *key = stored_list_add(&found, of_keks ? LEVEL_KEK : LEVEL_DEK,
                                      pg_get_text(rows, 0, 0), pg_get_text(rows, 0, 1));
    key->version = pg_get_int(rows, 0, 2);
    buf_append(&key->wrapped, pg_get_bytes(rows, 0, 3));
    return ascetic_check_key(store, key, pg_get_text(rows, 0, 4), err);
}

static status warn_of_odd_names(key_store *base, error *err)
{
    SCOPED(names) all = {0};
    SCOPED(names) taken = {0};
    PASS(ascetic_tenants(base, &(tenant_query){.any_name = true}, &all, err));
    PASS(ascetic_tenants(base, &(tenant_query){0}, &taken, err));
    size_t first = 0;
    while (first < all.count && names_search(&taken, all.at[first])) {
        first++;
    }
    if (first < all.count && all.count > taken.count) {
        log_warning("this leaves out %zu tenant%s whose name keyturn does not take, such as \"%s\"",
                    all.count - taken.count, text_plural(all.count - taken.count), all.at[first]);
    }
    return ST_OK;
}

status ascetic_admit(key_store *base, keyring *ring, const key_plan *plan, error *err)
{
    (void)ring;
    ascetic_store *store = ascetic_of(base);
    if ((plan->tenants == NULL || plan->tenants->count == 0) && plan->use != USE_ROTATE_ROOT) {
        PASS(warn_of_odd_names(base, err));
    }

    /* These write nothing, and are refused by the listing if they meet such a key. */
    if (plan->use == USE_READ || plan->use == USE_VERIFY) {
        return ST_OK;
    }
    PASS(check_rows(store, &store->deks, plan->tenants, err));
    if (store->engine == NULL) {
        return check_rows(store, &store->keks, plan->tenants, err);
    }
    if (plan->use == USE_SHRED && plan->tenants != NULL && plan->tenants->count == 1) {
        return vault_keks_check_owner(store, plan->tenants->at[0], err);
    }
    return ST_OK;
}
