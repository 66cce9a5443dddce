/* Removing the copies of keys that a root's rotation has left under former roots. */
#include "kms/adopted/copies.sql.h"
#include "kms/adopted/internal.h"

static status find_held(pg *db, const names *tenants, names *held, error *err)
{
    SCOPED(pg_array) list = pg_array_of_names(tenants);
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(db, SQL_ADOPTED_HOLDS_FIND, &rows, err, pg_list(&list)));
    pg_get_names(rows, held);
    names_sort(held);
    return ST_OK;
}

status adopted_drop_copies(keyring *ring, const names *tenants, copy_removal *removal, error *err)
{
    adopted_keyring *self = adopted_of(ring);
    key_store *store = self->store;
    AUTO(pg) txn = NULL;
    SCOPED(master) active = {0};
    SCOPED(names) held = {0};
    SCOPED(stored_list) keys = {0};
    PASS(stored_find(self, (store_query){top_level(self), .tenants = tenants}, NULL, &keys, err));
    SCOPED(stored_refs) all = stored_refs_of(&keys);
    if (!removal->only_counts) {
        /* Once a copy is gone, nothing shows that its root would open a backup. */
        PASS(master_remember_openers(self, &all, err));
        PASS(tenants_hold(self, tenants, &txn, err));
    }
    PASS(master_load_active(self, txn, &active, err));
    PASS(find_held(txn != NULL ? txn : self->db, tenants, &held, err));
    PASS(master_open_keys(self, &active, &all, err));

    for (size_t i = 0; i < keys.count; i++) {
        const bool is_held = names_search(&held, keys.at[i]->tenant);
        if (is_under(keys.at[i], &active)) {
            PASS(store->drop_copies(store, &active.parent, &keys.at[i], 1,
                                    is_held || removal->only_counts,
                                    is_held ? &removal->held : &removal->copies, err));
        }
    }
    return txn != NULL ? pg_commit(txn, err) : ST_OK;
}
