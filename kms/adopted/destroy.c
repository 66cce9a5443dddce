#include "base/crash.h"
#include "kms/adopted/destroy.sql.h"
#include "kms/adopted/internal.h"

/* Reads the proof's keys of a level afresh, and picks those that are still of no use. */
static status find_unused(adopted_keyring *ring, key_level level, const key_refs *proven,
                          stored_list *stored, stored_refs *unused, error *err)
{
    SCOPED(names) tenants = {0};
    SCOPED(names) key_names = {0};
    SCOPED(names) ids = {0};
    for (size_t i = 0; i < proven->count; i++) {
        const data_key *key = proven->at[i];
        if (key->is_parent == (level == LEVEL_KEK) && key->state != KEY_DESTROYED) {
            names_add(&tenants, key->tenant);
            names_add(&key_names, key->name);
            names_add(&ids, key_id_format(&key->id).text);
        }
    }
    names_sort(&tenants);
    names_sort(&key_names);
    names_sort(&ids);

    const store_query query = {level, &tenants, &key_names, .counts_children = level == LEVEL_KEK};
    PASS(stored_find(ring, query, NULL, stored, err));
    for (size_t i = 0; i < stored->count; i++) {
        stored_key *key = stored->at[i];
        if (!key->is_current && key->child_count == 0 &&
            names_search(&ids, key_id_format(&key->id).text)) {
            stored_refs_add(unused, key);
        }
    }
    return ST_OK;
}

static status judge(adopted_keyring *ring, const unused_proof *proof, const stored_refs *unused,
                    stored_refs *condemned, error *err)
{
    SCOPED(key_columns) columns = key_columns_of(unused);
    SCOPED(names) ids = {0};
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) rows = NULL;
    PASS(tenants_create_and_lock(ring->native, &columns.tenants, &txn, err));
    PASS(PG_QUERY(txn, SQL_ADOPTED_KEYS_CONDEMN, &rows, err, pg_list(&columns.tenants),
                  pg_list(&columns.ids), pg_time(proof->started_us),
                  pg_interval(proof->retire_after_us)));
    PASS(PG_QUERY(txn, SQL_ADOPTED_KEYS_RETIRE, NULL, err, pg_list(&columns.tenants),
                  pg_list(&columns.ids), pg_time(proof->started_us)));
    PASS(pg_commit(txn, err));

    pg_get_names(rows, &ids);
    names_sort(&ids);
    for (size_t i = 0; i < unused->count; i++) {
        if (names_search(&ids, key_id_format(&unused->at[i]->id).text)) {
            stored_refs_add(condemned, unused->at[i]);
        }
    }
    return ST_OK;
}

/* Once the keys are gone, nothing shows which roots would open them in a backup. */
static status remember_roots(adopted_keyring *ring, const stored_refs *keys, error *err)
{
    if (keys->at[0]->level != top_level(ring) || ring->store->keks_are_remote) {
        return ST_OK;
    }
    /* A key that is refused must not hold up its own destruction. */
    SCOPED(master) active = {0};
    PASS(master_load_active(ring, NULL, &active, err));
    const status opened = master_open_keys(ring, &active, keys, err);
    return opened == ST_RETRY ? opened : master_remember_openers(ring, keys, err);
}

static status retire_level(adopted_keyring *ring, key_level level, const unused_proof *proof,
                           error *err)
{
    SCOPED(stored_list) stored = {0};
    SCOPED(stored_refs) unused = {0};
    SCOPED(stored_refs) condemned = {0};
    PASS(find_unused(ring, level, proof->keys, &stored, &unused, err));
    PASS(unused.count > 0 ? judge(ring, proof, &unused, &condemned, err) : ST_OK);
    if (condemned.count == 0) {
        return ST_OK;
    }
    PASS(remember_roots(ring, &condemned, err));
    PASS(ring->store->remove(ring->store, condemned.at, condemned.count, err));
    CRASH_POINT("adopted:keys-removed");

    for (size_t i = 0; i < condemned.count; i++) {
        const stored_key *key = condemned.at[i];
        if (!key->is_written) {
            const data_key kept = {.tenant = key->tenant, .id = key->id};
            PASS(adopted_revive(&ring->interface, &kept, err));
        }
    }
    return ST_OK;
}

status adopted_retire(keyring *ring, const unused_proof *proof, error *err)
{
    adopted_keyring *self = adopted_of(ring);
    PASS(retire_level(self, LEVEL_DEK, proof, err));
    return self->store->has_keks ? retire_level(self, LEVEL_KEK, proof, err) : ST_OK;
}

static status note_shredded(void *self, const stored_refs *page, error *err)
{
    adopted_keyring *ring = self;
    PASS(remember_roots(ring, page, err));
    SCOPED(key_columns) columns = key_columns_of(page);
    AUTO(pg) txn = NULL;
    PASS(native_begin(ring->native, &txn, err));
    PASS(PG_QUERY(txn, SQL_ADOPTED_KEYS_SHRED, NULL, err, KEY_COLUMNS(columns),
                  pg_interval(ring->cache_us)));
    return pg_commit(txn, err);
}

/* What the receipt must say is committed first: nothing could be learnt after the deletion. */
static status delete_keys(adopted_keyring *ring, const erasure_order *order, error *err)
{
    key_store *store = ring->store;
    const pg_arg request = pg_text(order->request_id);
    SCOPED(names) one = {0};
    AUTO(pg) txn = NULL;
    erasure facts = {0};
    bool may_erase = false;
    names_add(&one, order->tenant);
    PASS(doomed_locate(ring, order, &may_erase, err));
    PASS(store->survey != NULL ? store->survey(store, order->tenant, &facts, err) : ST_OK);
    PASS(PG_QUERY(ring->db, SQL_ADOPTED_ERASURE_BEGIN, NULL, err, request,
                  pg_bool(facts.had_key_slots), pg_bool(facts.keks_may_have_copies)));
    for (key_level level = top_level(ring); may_erase && level <= LEVEL_DEK; level++) {
        PASS(stored_each_page(ring, (store_query){level, .tenants = &one}, note_shredded, ring,
                              err));
    }

    PASS(tenants_hold(ring, &one, &txn, err));
    PASS(doomed_erase(ring, order, err));
    CRASH_POINT("adopted:tenant-erased");
    PASS(PG_QUERY(txn, SQL_ADOPTED_ERASURE_FINISH, NULL, err, request));
    return pg_commit(txn, err);
}

static status read_deletion(adopted_keyring *ring, const erasure_order *order, erasure *result,
                            bool *is_done, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ring->db, SQL_ADOPTED_ERASURE_READ, &rows, err, pg_text(order->request_id)));
    *is_done = pg_count(rows) > 0 && pg_get_time(rows, 0, 0) != 0;
    if (*is_done) {
        result->destroyed_us = pg_get_time(rows, 0, 0);
        result->had_key_slots = pg_get_bool(rows, 0, 1);
        result->keks_may_have_copies = pg_get_bool(rows, 0, 2);
        result->rewrapped_us = pg_get_time(rows, 0, 3);
        result->keks_gone_at_provider = ring->store->keks_are_remote;
    }
    return ST_OK;
}

status adopted_erase(keyring *ring, const erasure_order *order, erasure_state wanted,
                     erasure *result, error *err)
{
    adopted_keyring *self = adopted_of(ring);
    bool is_done = false;
    if (wanted == ERASURE_DESTROYED && !order->is_proven) {
        /* A refusal must come while the erasure can still be called off. */
        bool may_erase = false;
        PASS(doomed_locate(self, order, &may_erase, err));
    }
    PASS(erasure_advance(self->native, order, wanted, true, result, err));
    result->was_adopted = true;
    PASS(result->state != ERASURE_CANCELLED ? doomed_record(self, order, err) : ST_OK);
    if (result->state != ERASURE_DESTROYED) {
        return ST_OK;
    }
    PASS(read_deletion(self, order, result, &is_done, err));
    if (is_done) {
        return ST_OK;
    }
    PASS(delete_keys(self, order, err));
    return read_deletion(self, order, result, &is_done, err);
}
