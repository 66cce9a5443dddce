/*
 * No transaction spans the key database and the application's store. So a request first records
 * which key it means to supersede, and from then on inserts only while that key is still current.
 */
#include <string.h>

#include "base/crash.h"
#include "kms/adopted/add.sql.h"
#include "kms/adopted/internal.h"

typedef struct {
    adopted_keyring *ring;
    const key_order *order;
} addition;

static status record_intents(const addition *self, const stored_refs *current, error *err)
{
    SCOPED(key_columns) columns = key_columns_of(current);
    AUTO(pg) txn = NULL;
    PASS(native_begin(self->ring->native, &txn, err));
    PASS(notes_follow(self->ring, txn, current, false, err));
    PASS(PG_QUERY(txn, SQL_ADOPTED_INTENTS_RECORD, NULL, err, pg_list(&columns.tenants),
                  pg_list(&columns.ids), pg_list(&columns.key_names),
                  pg_text(self->order->request_id)));
    return pg_commit(txn, err);
}

/* Makes a successor for each key that the request has yet to supersede, and lists those in old. */
static status make_successors(const addition *self, pg *txn, const stored_refs *current,
                              stored_refs *old, stored_list *made, error *err)
{
    const bool has_bytes = self->order->level == LEVEL_DEK || !self->ring->store->keks_are_remote;
    SCOPED(key_columns) columns = key_columns_of(current);
    AUTO(pg_rows) intents = NULL;
    PASS(PG_QUERY(txn, SQL_ADOPTED_INTENTS_READ, &intents, err, pg_list(&columns.tenants),
                  pg_list(&columns.ids), pg_list(&columns.key_names),
                  pg_text(self->order->request_id)));

    for (size_t i = 0; i < current->count; i++) {
        stored_key *before = current->at[i];
        if (!pg_get_bool(intents, i, 0)) {
            continue;
        }
        stored_refs_add(old, before);
        stored_key *key = stored_list_add(made, before->level, before->tenant, before->name);
        key->version = before->version + 1;
        key->replaces = before;
        memcpy(key->token.bytes, pg_get_bytes(intents, i, 1).data, KEY_ID_SIZE);
        PASS(has_bytes ? secret_generate(&key->material, err) : ST_OK);
    }
    return ST_OK;
}

/* A key under a master that the application lacks would stop all of that tenant's writes. */
static status check_master_is_held(adopted_keyring *ring, const master *active,
                                   const stored_refs *old, error *err)
{
    const char *root = active->parent.root;
    PASS(master_open_keys(ring, active, old, err));
    for (size_t i = 0; i < old->count; i++) {
        const stored_key *key = old->at[i];
        if (text_equal(key->opened_by, root)) {
            continue;
        }
        if (!ring->interface.traits.holds_one_master) {
            return master_check_in_use(ring, root, err);
        }
        error_set(err,
                  "the active root \"%s\" does not open the current key of \"%s\", so the "
                  "application might not open a new one",
                  root, key->tenant);
        error_hint(err, "run `keyturn rotate root NAME` with the master key that it is to have");
        return ST_REFUSED;
    }
    return ST_OK;
}

static status wrap_successors(adopted_keyring *ring, pg *txn, const stored_refs *old,
                              const stored_refs *made, error *err)
{
    if (made->at[0]->level != top_level(ring)) {
        SCOPED(stored_list) keks = {0};
        PASS(keks_open(ring, made, &keks, err));
        return deks_wrap_under(ring, &keks, made, err);
    }
    if (ring->store->keks_are_remote) {
        return ST_OK;
    }
    SCOPED(master) active = {0};
    PASS(master_load_active(ring, txn, &active, err));
    PASS(check_master_is_held(ring, &active, old, err));
    return ring->store->wrap(ring->store, &active.parent, made->at, made->count, err);
}

/* Reads back what is current, which also settles what a crash has left half-recorded. */
static status record_outcome(const addition *self, pg *txn, const stored_refs *page,
                             const stored_refs *old, error *err)
{
    SCOPED(names) tenants = {0};
    SCOPED(names) key_names = {0};
    SCOPED(stored_list) found = {0};
    stored_refs_name(page, &tenants, &key_names);
    const store_query query = {self->order->level, &tenants, &key_names, .only_current = true};
    PASS(stored_find(self->ring, query, NULL, &found, err));

    SCOPED(stored_refs) current = stored_refs_of(&found);
    SCOPED(names) ids = stored_refs_ids(&current);
    for (size_t i = 0; i < old->count; i++) {
        old->at[i]->is_current = false;
        if (names_search(&ids, key_id_format(&old->at[i]->id).text)) {
            return FAIL(err, ST_RETRY, "a key of \"%s\" changed while it was being superseded",
                        old->at[i]->tenant);
        }
    }
    SCOPED(key_columns) columns = key_columns_of(&current);
    PASS(notes_follow(self->ring, txn, old, true, err));
    return PG_QUERY(txn, SQL_ADOPTED_INTENTS_FULFIL, NULL, err, KEY_COLUMNS(columns),
                    pg_text(self->order->request_id));
}

static status add_page(void *context, const stored_refs *current, error *err)
{
    const addition *self = context;
    key_store *store = self->ring->store;
    SCOPED(names) tenants = {0};
    SCOPED(stored_refs) old = {0};
    SCOPED(stored_list) made = {0};
    AUTO(pg) txn = NULL;
    stored_refs_name(current, &tenants, NULL);
    PASS(record_intents(self, current, err));
    PASS(tenants_hold(self->ring, &tenants, &txn, err));
    PASS(make_successors(self, txn, current, &old, &made, err));

    if (made.count > 0) {
        SCOPED(stored_refs) refs = stored_refs_of(&made);
        PASS(wrap_successors(self->ring, txn, &old, &refs, err));
        PASS(store->insert(store, made.at, made.count, err));
        CRASH_POINT("adopted:keys-inserted");
    }
    PASS(record_outcome(self, txn, current, &old, err));
    return pg_commit(txn, err);
}

status adopted_add(keyring *ring, const key_order *order, error *err)
{
    adopted_keyring *self = adopted_of(ring);
    if (order->level == LEVEL_INTERMEDIATE) {
        return intermediate_add(self->native, order, err);
    }
    SCOPED(names) key_names = {0};
    if (order->name != NULL) {
        names_add(&key_names, order->name);
    }
    const store_query query = {order->level, order->tenants,
                               order->name != NULL ? &key_names : NULL, .only_current = true};
    return stored_each_page(self, query, add_page, &(addition){self, order}, err);
}
