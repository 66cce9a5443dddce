#include "kms/native/destroy.sql.h"
#include "kms/native/internal.h"

static status drop_intermediates(native_keyring *ring, error *err)
{
    AUTO(pg) txn = NULL;
    PASS(native_begin(ring, &txn, err));
    PASS(pg_script(txn, SQL_INTERMEDIATES_DROP, err));
    PASS(pg_commit(txn, err));
    native_forget(&ring->interface);
    return ST_OK;
}

status native_drop_parents(keyring *ring, key_level level, const names *tenants, error *err)
{
    native_keyring *self = native_of(ring);
    if (level == LEVEL_INTERMEDIATE) {
        return drop_intermediates(self, err);
    }
    SCOPED(pg_array) list = pg_array_of_names(tenants);
    AUTO(pg) txn = NULL;
    PASS(tenants_lock(self, &list, &txn, err));
    PASS(PG_QUERY(txn, SQL_KEKS_DROP, NULL, err, pg_list(&list)));
    PASS(pg_commit(txn, err));
    pg_free(TAKE(txn));
    return kek_drop_external(self, &list, err);
}

status native_retire(keyring *ring, const unused_proof *proof, error *err)
{
    SCOPED(pg_array) tenants = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) ids = {.element = PG_TYPE_BYTEA};
    for (size_t i = 0; i < proof->keys->count; i++) {
        pg_array_add(&tenants, pg_text(proof->keys->at[i]->tenant));
        pg_array_add(&ids, pg_bytes(key_id_span(&proof->keys->at[i]->id)));
    }

    AUTO(pg) txn = NULL;
    PASS(tenants_lock(native_of(ring), &tenants, &txn, err));
    PASS(PG_QUERY(txn, SQL_DEKS_DESTROY_RETIRED, NULL, err, pg_list(&tenants), pg_list(&ids),
                  pg_time(proof->started_us), pg_interval(proof->retire_after_us)));
    PASS(PG_QUERY(txn, SQL_DEKS_RETIRE, NULL, err, pg_list(&tenants), pg_list(&ids),
                  pg_time(proof->started_us)));
    return pg_commit(txn, err);
}

status native_revive(keyring *ring, const data_key *key, error *err)
{
    AUTO(pg) txn = NULL;
    PASS(native_begin(native_of(ring), &txn, err));
    PASS(PG_QUERY(txn, SQL_DEK_REVIVE, NULL, err, pg_text(key->tenant),
                  pg_bytes(key_id_span(&key->id))));
    return pg_commit(txn, err);
}

static status read_erasure(pg *txn, const erasure_order *order, erasure *result, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(txn, SQL_ERASURE_READ, &rows, err, pg_text(order->request_id),
                  pg_text(order->tenant), pg_text(order->key_name)));
    if (pg_count(rows) == 0) {
        return FAIL_HINT(err, ST_REFUSED, "order this one under a new id",
                         "the key database knows the request id \"%s\" for another erasure",
                         order->request_id);
    }
    *result = (erasure){.state = ERASURE_SCHEDULED,
                        .due_us = pg_get_time(rows, 0, 2),
                        .scheduled_us = pg_get_time(rows, 0, 4)};
    if (pg_get_bool(rows, 0, 0)) {
        result->state = ERASURE_CANCELLED;
    } else if (pg_get_bool(rows, 0, 1)) {
        result->state = ERASURE_DESTROYED;
        result->destroyed_us = pg_get_time(rows, 0, 3);
    }
    return ST_OK;
}

status erasure_advance(native_keyring *ring, const erasure_order *order, erasure_state wanted,
                       bool stands_alone, erasure *result, error *err)
{
    const pg_arg request = pg_text(order->request_id);
    SCOPED(pg_array) tenant = {.element = PG_TYPE_TEXT};
    pg_array_add(&tenant, pg_text(order->tenant));

    AUTO(pg) txn = NULL;
    PASS(tenants_create_and_lock(ring, &tenant, &txn, err));
    PASS(PG_QUERY(txn, SQL_ERASURE_RECORD, NULL, err, request, pg_text(order->tenant),
                  pg_text(order->key_name), pg_text(order->reason), pg_text(order->actor),
                  pg_time(order->due_us)));
    if (wanted == ERASURE_CANCELLED) {
        PASS(PG_QUERY(txn, SQL_ERASURE_CANCEL, NULL, err, request, pg_bool(stands_alone)));
    }
    PASS(PG_QUERY(txn, SQL_ERASURE_COMPLETE, NULL, err, request,
                  pg_bool(wanted == ERASURE_DESTROYED), pg_bool(order->is_proven),
                  pg_bool(stands_alone)));
    PASS(PG_QUERY(txn, SQL_ERASURE_DESTROY_DEKS, NULL, err, request));
    PASS(PG_QUERY(txn, SQL_ERASURE_DESTROY_KEKS, NULL, err, request));
    erasure pending;
    PASS(read_erasure(txn, order, &pending, err));
    PASS(native_commit_news(txn, err));
    *result = pending;
    return ST_OK;
}

/* Once its last tenant is shredded, a lost root must not go on counting as needed. */
static status drop_lost_intermediates(native_keyring *ring, error *err)
{
    AUTO(pg_rows) idle = NULL;
    PASS(pg_query(ring->db, SQL_INTERMEDIATES_LOST_AND_IDLE, NULL, 0, &idle, err));
    return pg_count(idle) > 0 ? drop_intermediates(ring, err) : ST_OK;
}

status native_erase(keyring *ring, const erasure_order *order, erasure_state wanted,
                    erasure *result, error *err)
{
    PASS(erasure_advance(native_of(ring), order, wanted, false, result, err));
    if (result->state != ERASURE_DESTROYED || order->key_name != NULL) {
        return ST_OK;
    }
    PASS(drop_lost_intermediates(native_of(ring), err));
    return kek_delete_external(native_of(ring), order->tenant, result, err);
}
