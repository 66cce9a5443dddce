#include <stdio.h>

#include "base/actor.h"
#include "kms/native/custody.sql.h"
#include "kms/native/internal.h"

status custody_lock_records(custody *keeper, pg **lock, error *err)
{
    PASS(pg_begin(keeper->ring->db, lock, err));
    return pg_script(*lock, SQL_RECORDS_LOCK, err);
}

status custody_next_sequence(custody *keeper, int64_t *sequence, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(keeper->ring->db, SQL_RECORDS_NEXT, NULL, 0, &rows, err));
    *sequence = pg_get_int(rows, 0, 0);
    return ST_OK;
}

status custody_add_record(custody *keeper, const signed_record *record, error *err)
{
    return PG_QUERY(keeper->ring->db, SQL_RECORD_INSERT, NULL, err, pg_text(record->name),
                    pg_int(record->sequence), pg_text(record->type), pg_text(record->tenant),
                    pg_text(record->request_id), pg_text(record->state), pg_text(record->document));
}

status custody_unknown_records(custody *keeper, const names *candidates, names *unknown, error *err)
{
    SCOPED(pg_array) list = pg_array_of_names(candidates);
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(keeper->ring->db, SQL_RECORDS_UNKNOWN, &rows, err, pg_list(&list)));
    pg_get_names(rows, unknown);
    return ST_OK;
}

status custody_records(custody *keeper, const record_query *query, names *documents, error *err)
{
    SCOPED(pg_array) except =
        pg_array_of_names(query->except != NULL ? query->except : &(names){0});
    SCOPED(pg_array) answers =
        pg_array_of_names(query->unanswered_by != NULL ? query->unanswered_by : &(names){0});
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(keeper->ring->db, SQL_RECORDS_FIND, &rows, err, pg_text(query->type),
                  pg_text(query->tenant), pg_text(query->request_id), pg_bool(query->only_latest),
                  pg_text(query->state), pg_list(&except), pg_list(&answers)));
    pg_get_names(rows, documents);
    return ST_OK;
}

status custody_set_hold(custody *keeper, const char *tenant, const char *reason, const char *actor,
                        const char *time, error *err)
{
    SCOPED(pg_array) one = {.element = PG_TYPE_TEXT};
    AUTO(pg) txn = NULL;
    pg_array_add(&one, pg_text(tenant));
    PASS(tenants_create_and_lock(keeper->ring, &one, &txn, err));
    if (reason != NULL) {
        PASS(PG_QUERY(txn, SQL_HOLD_PLACE, NULL, err, pg_text(tenant), pg_text(reason),
                      pg_text(actor), pg_text(time)));
    } else {
        PASS(PG_QUERY(txn, SQL_HOLD_LIFT, NULL, err, pg_text(tenant)));
    }
    return pg_commit(txn, err);
}

status custody_holds(custody *keeper, const char *tenant, json_t **holds, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(keeper->ring->db, SQL_HOLDS_FIND, &rows, err, pg_text(tenant)));
    *holds = json_array();
    for (size_t i = 0; i < pg_count(rows); i++) {
        json_array_append_new(
            *holds, json_pack("{s:s, s:s, s:s, s:o}", "tenant", pg_get_text(rows, i, 0), "reason",
                              pg_get_text(rows, i, 1), "placed_by", pg_get_text(rows, i, 2),
                              "placed_at", json_time(pg_get_time(rows, i, 3))));
    }
    return ST_OK;
}

static status read_root(const native_keyring *ring, const char *name, root_record *record,
                        buf *probe, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ring->db, SQL_ROOT_READ, &rows, err, pg_text(name)));
    if (pg_count(rows) == 0) {
        return FAIL_HINT(err, ST_NOT_FOUND, "`keyturn root list` shows them",
                         "no root \"%s\" has ever been active", name);
    }
    const char *attester = pg_get_text(rows, 0, 2);
    *record =
        (root_record){.is_needed = pg_get_bool(rows, 0, 3), .gone_us = pg_get_time(rows, 0, 1)};
    record->fate = record->gone_us != 0 ? ROOT_GONE : ROOT_UNKNOWN;
    (void)snprintf(record->attester, sizeof record->attester, "%s",
                   attester != NULL ? attester : "");
    buf_append(probe, pg_get_bytes(rows, 0, 0));
    return ST_OK;
}

static status set_gone(native_keyring *ring, const char *name, const char *attester, error *err)
{
    AUTO(pg) txn = NULL;
    PASS(native_begin(ring, &txn, err));
    PASS(intermediate_serialise(txn, err));
    PASS(PG_QUERY(txn, SQL_ROOT_SET_GONE, NULL, err, pg_text(name), pg_text(attester)));
    return pg_commit(txn, err);
}

status custody_root(custody *keeper, const char *name, bool asks, root_record *record, error *err)
{
    native_keyring *ring = keeper->ring;
    SCOPED(buf) probe = {0};
    SCOPED(buf) context = {0};
    PASS(read_root(ring, name, record, &probe, err));
    if (!asks || record->is_needed || record->fate == ROOT_GONE) {
        return ST_OK;
    }
    PASS(root_inspect(ring->roots, name, context_of_root(&context, name), buf_span(&probe),
                      &record->fate, err));
    if (record->fate != ROOT_GONE) {
        return ST_OK;
    }
    PASS(set_gone(ring, name, NULL, err));
    return read_root(ring, name, record, &probe, err);
}

status custody_outside_roots(custody *keeper, names *found, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(keeper->ring->db, SQL_ROOTS_OUTSIDE, NULL, 0, &rows, err));
    pg_get_names(rows, found);
    return ST_OK;
}

status custody_attest_root(custody *keeper, const char *name, error *err)
{
    root_record record;
    TRY(custody_root(keeper, name, true, &record, err), err, "look for the root");
    if (record.is_needed) {
        return FAIL_HINT(err, ST_REFUSED,
                         "move the keys to another with `keyturn rotate root NAME`",
                         "the root \"%s\" is still needed", name);
    }
    if (record.fate == ROOT_ALIVE) {
        return FAIL_HINT(err, ST_REFUSED,
                         "destroy it and every copy of it first, and let any waiting period end",
                         "the root \"%s\" still exists", name);
    }
    return set_gone(keeper->ring, name, actor_current(), err);
}

status custody_events(custody *keeper, size_t limit, buf *events, size_t *count, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(keeper->ring->db, SQL_EVENTS_OLDEST, &rows, err, pg_int((int64_t)limit)));
    *count = (size_t)pg_get_int(rows, 0, 0);
    buf_append_text(events, *count > 0 ? pg_get_text(rows, 0, 1) : "[]");
    return ST_OK;
}

status custody_drop_events(custody *keeper, const buf *events, error *err)
{
    return PG_QUERY(keeper->ring->db, SQL_EVENTS_DROP, NULL, err, pg_text(buf_text(events)));
}
