/* What the files of the adopted keyring share. */
#pragma once

#include "kms/adopted/keyring.h"
#include "kms/native/internal.h"

enum {
    STORE_PAGE_SIZE = 5000
};

#define DOES_NOT_OPEN "is damaged, or under a key that is missing"

typedef struct {
    keyring interface;
    native_keyring *native;
    pg *db;
    key_store *store;
    int64_t cache_us;
} adopted_keyring;

static inline adopted_keyring *adopted_of(keyring *ring)
{
    return (adopted_keyring *)ring;
}

/* The level of the keys that the master key wraps. */
static inline key_level top_level(const adopted_keyring *ring)
{
    return ring->store->has_keks ? LEVEL_KEK : LEVEL_DEK;
}

/* tenants.c */
status adopted_tenants(keyring *ring, const tenant_query *query, names *found, error *err);

/* Calls visit with every tenant that has a key, shredded or not, a page at a time. */
status tenants_each_page(adopted_keyring *ring,
                         status (*visit)(void *self, const names *page, error *err), void *self,
                         error *err);

/* ST_REFUSED if a master key should wrap keys in the store, and it shows none. */
status tenants_require_any(adopted_keyring *ring, error *err);

/* Appends, in order, those of the tenants that are shredded or about to be. */
status tenants_find_banned(pg *db, const names *tenants, names *banned, error *err);

/* Begins a transaction that keeps other workers from changing these tenants' keys. */
status tenants_hold(adopted_keyring *ring, const names *tenants, pg **txn, error *err);

/* stored.c */

/* Borrows its keys. Start from {0}. */
typedef struct {
    stored_key **at;
    size_t count;
    size_t capacity;
} stored_refs;

void stored_refs_clear(stored_refs *refs);
void stored_refs_add(stored_refs *refs, stored_key *key);
stored_refs stored_refs_of(const stored_list *list);

/* Fills empty lists with the keys' tenants and names, sorted. key_names may be NULL. */
void stored_refs_name(const stored_refs *refs, names *tenants, names *key_names);

/*
 * Fills an empty list as the query asks, whatever the store heeds of it, and gives the keys their
 * ids. Fewer than the limit means that there are no more. id may be NULL.
 */
status stored_find(adopted_keyring *ring, store_query query, const key_id *id, stored_list *found,
                   error *err);

/* Calls visit with all the keys that a query finds, a page at a time. */
status stored_each_page(adopted_keyring *ring, store_query query,
                        status (*visit)(void *self, const stored_refs *page, error *err),
                        void *self, error *err);

/* The keys' ids as hex, sorted. */
names stored_refs_ids(const stored_refs *refs);

/* "KEK version 2", or a DEK's name and version or its alias. The caller frees it. */
NEVER_NULL char *stored_key_title(const stored_key *key);

/* masters.c */

/* A root, ready for use as a wrapper. Start from {0}. */
typedef struct {
    wrapper parent;
    secret *key;
    buf id;
} master;

void master_clear(master *self);

/* Whether that root has opened the key, and every copy of it is under that root. */
static inline bool is_under(const stored_key *key, const master *root)
{
    return text_equal(key->opened_by, root->parent.root) && !key->lags;
}

/* The active root, seen to be the key that it always was. txn, unless NULL, keeps it active. */
status master_load_active(adopted_keyring *ring, pg *txn, master *active, error *err);

/* ST_USAGE for a root that the application could not use. */
status master_check_usable(adopted_keyring *ring, const char *root, error *err);

/* Opens keys that a master key wraps, with first and then every other root; sets opened_by. */
status master_open_keys(adopted_keyring *ring, const master *first, const stored_refs *keys,
                        error *err);

/* Puts on record, for receipts, each root that opens one of the keys and was never active. */
status master_remember_openers(adopted_keyring *ring, const stored_refs *keys, error *err);

/* ST_REFUSED if the application has keys, and this root opens none of those that are tried. */
status master_check_in_use(adopted_keyring *ring, const char *root, error *err);

/* keks.c */

/* Fills an empty list with the KEKs of the keys' tenants, opened where that can be done. */
status keks_open(adopted_keyring *ring, const stored_refs *deks, stored_list *keks, error *err);

/* A tenant's KEK of a version, or with NULL its current one. NULL if it has none that opens. */
const stored_key *keks_find(const adopted_keyring *ring, const stored_list *keks,
                            const char *tenant, const int64_t *version);

/* Gives DEKs their material, where they open. keks is what keks_open gave. */
status deks_open_under(adopted_keyring *ring, const stored_list *keks, const stored_refs *deks,
                       error *err);
status deks_open(adopted_keyring *ring, const stored_refs *deks, error *err);

/* Wraps DEKs with their tenants' current KEKs. ST_CORRUPT if one of those does not open. */
status deks_wrap_under(adopted_keyring *ring, const stored_list *keks, const stored_refs *deks,
                       error *err);

/* notes.c: what the key database says of the application's keys. */

/* Keys as the arrays that notes.sql takes. Start from key_columns_of. */
typedef struct {
    pg_array tenants;
    pg_array ids;
    pg_array key_names;
    pg_array versions;
    pg_array aliases;
    pg_array births;
} key_columns;

key_columns key_columns_of(const stored_refs *keys);
void key_columns_clear(key_columns *columns);

/* The first six values of such a statement. */
#define KEY_COLUMNS(columns)                                                             \
    pg_list(&(columns).tenants), pg_list(&(columns).ids), pg_list(&(columns).key_names), \
        pg_list(&(columns).versions), pg_list(&(columns).aliases), pg_list(&(columns).births)

/* Appends a record of each key, without its material. */
status notes_describe(adopted_keyring *ring, const stored_refs *keys, key_list *found, error *err);

/* Appends keys of a level that are on record as destroyed, in order of tenant and id. */
status notes_list_destroyed(adopted_keyring *ring, key_level level, const key_query *query,
                            key_list *found, error *err);

/* Records that keys are current, or that they no longer are. is_ours: keyturn just did that. */
status notes_follow(adopted_keyring *ring, pg *txn, const stored_refs *keys, bool is_ours,
                    error *err);

status notes_rewrapped(pg *txn, const stored_refs *keys, error *err);
status adopted_notice(keyring *ring, const names *tenants, error *err);
status adopted_revive(keyring *ring, const data_key *key, error *err);

/* read.c */
status adopted_keys(keyring *ring, const key_query *query, key_list *found, error *err);
status adopted_parents(keyring *ring, key_level level, const names *tenants, parent_list *found,
                       error *err);
status adopted_grant(keyring *ring, const key_grant *grant, data_key **key, error *err);
status adopted_provide(keyring *ring, const names *tenants, const char *name, error *err);

/* add.c */
status adopted_add(keyring *ring, const key_order *order, error *err);

/* rewrap.c */
status adopted_rewrap(keyring *ring, key_level level, const names *tenants,
                      const rewrap_watcher *watcher, error *err);
status adopted_drop_parents(keyring *ring, key_level level, const names *tenants, error *err);

/* doomed.c: the keys that a tenant had when its erasure was scheduled. */

/* Only the first call for an erasure counts. */
status doomed_record(adopted_keyring *ring, const erasure_order *order, error *err);

/*
 * ST_REFUSED if one of them has left the tenant. *may_erase is false if the keys that are now
 * under the tenant's name could be someone else's.
 */
status doomed_locate(adopted_keyring *ring, const erasure_order *order, bool *may_erase,
                     error *err);

/* Deletes them and the tenant's other keys. ST_REFUSED unless they are then seen to be gone. */
status doomed_erase(adopted_keyring *ring, const erasure_order *order, error *err);

/* copies.c */
status adopted_drop_copies(keyring *ring, const names *tenants, copy_removal *removal, error *err);

/* destroy.c */
status adopted_retire(keyring *ring, const unused_proof *proof, error *err);
status adopted_erase(keyring *ring, const erasure_order *order, erasure_state wanted,
                     erasure *result, error *err);
