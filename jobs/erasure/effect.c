#include <string.h>

#include "base/actor.h"
#include "jobs/audit.h"
#include "jobs/erasure/journal_state.h"
#include "jobs/erasure/orders.h"
#include "jobs/erasure/slot_records.h"
#include "jobs/events.h"

static status erase(const workspace *space, const json_t *statement, erasure_state wanted,
                    error *err)
{
    erasure result;
    erasure_order order = order_from_statement(statement);
    order.is_proven = wanted == ERASURE_DESTROYED;
    return space->ring->erase(space->ring, &order, wanted, &result, err);
}

/* The keys that a restore brought back may need what the job did: a new KEK, or a purge. */
static status replay_erasure(const workspace *space, const json_t *statement, erasure_state wanted,
                             error *err)
{
    PASS(erase(space, statement, wanted, err));
    if (wanted == ERASURE_SCHEDULED) {
        return order_resume(space, statement, true, err);
    }
    AUTO(json_t) orders = NULL;
    const record_query query = {TYPE_ORDER, .request_id = json_get_text(statement, "request_id")};
    PASS(journal_find(space->book, &query, &orders, err));
    const json_t *order = statement_of(json_array_get(orders, 0));
    return order != NULL ? order_resume(space, order, true, err) : ST_OK;
}

static status act_on(const workspace *space, const json_t *statement, bool is_replay, error *err)
{
    const char *type = json_get_text(statement, "type");
    if (text_equal(type, TYPE_ORDER)) {
        return is_replay ? replay_erasure(space, statement, ERASURE_SCHEDULED, err)
                         : erase(space, statement, ERASURE_SCHEDULED, err);
    }
    if (text_equal(type, TYPE_CANCELLATION)) {
        return erase(space, statement, ERASURE_CANCELLED, err);
    }
    if (text_equal(type, TYPE_DESTRUCTION) || text_equal(type, TYPE_RECEIPT)) {
        return is_replay ? replay_erasure(space, statement, ERASURE_DESTROYED, err) : ST_OK;
    }
    if (text_equal(type, TYPE_HOLD) || text_equal(type, TYPE_RELEASE)) {
        return custody_set_hold(
            space->keeper, json_get_text(statement, "tenant"),
            text_equal(type, TYPE_HOLD) ? json_get_text(statement, "reason") : NULL,
            json_get_text(statement, "requested_by"), json_get_text(statement, "issued_at"), err);
    }
    if (text_equal(type, TYPE_SLOT) || text_equal(type, TYPE_SLOT_REMOVAL)) {
        return slot_record_act_on(space, statement, is_replay, err);
    }
    return FAIL_HINT(err, ST_REFUSED, "a later keyturn wrote it; use that one",
                     "a record has the unknown type %s, so no key is served", type);
}

static status note(const workspace *space, const signed_record *record, const json_t *statement,
                   bool is_replay, error *err)
{
    AUTO(json_t) detail = json_pack("{s:s, s:s, s:s*, s:s*, s:O*}", "name", record->name, "type",
                                    record->type, "request_id", record->request_id, "state",
                                    record->state, "reason", json_object_get(statement, "reason"));
    return audit_note(space->ledger, is_replay ? "record.replayed" : "record.written",
                      record->tenant, detail, err);
}

/* A job announces its own erasure. Holds and final receipts have no job to do that for them. */
static status announce(const workspace *space, const signed_record *record, json_t *statement,
                       error *err)
{
    const bool is_hold = text_equal(record->type, TYPE_HOLD);
    if (is_hold || text_equal(record->type, TYPE_RELEASE)) {
        AUTO(json_t) details =
            json_pack("{s:{s:O, s:O}}", "hold", "reason", json_object_get(statement, "reason"),
                      "actor", json_object_get(statement, "requested_by"));
        return events_add(
            space->ledger,
            &(event){is_hold ? "hold.placed" : "hold.removed", record->tenant, 0, details}, err);
    }
    if (text_equal(record->state, "final")) {
        AUTO(json_t) details = json_pack(
            "{s:{s:s, s:s, s:O, s:O, s:s}}", "erasure", "request_id", record->request_id, "state",
            record->state, "key", json_object_get(statement, "key"), "destroyed_at",
            json_object_get(statement, "destroyed_at"), "receipt", record->name);
        return events_add(space->ledger, &(event){"erasure.final", record->tenant, 0, details},
                          err);
    }
    return ST_OK;
}

status effect_take(const workspace *space, const json_t *document, bool is_replay, error *err)
{
    json_t *statement = statement_of(document);
    const label name = statement_file_name(statement);
    AUTO(char) text = json_dumps(document, JSON_COMPACT);
    const signed_record record = {
        .name = name.text,
        .sequence = json_get_number(statement, "sequence"),
        .type = json_get_text(statement, "type"),
        .tenant = json_get_text(statement, "tenant"),
        .request_id = json_get_text(statement, "request_id"),
        .state = json_get_text(statement, "state"),
        .document = text,
    };

    AUTO(char) replayer = string_format("%s, replaying record %s", actor_current(), name.text);
    ACT_FOR(is_replay ? replayer : actor_current());
    PASS(act_on(space, statement, is_replay, err));
    PASS(note(space, &record, statement, is_replay, err));
    PASS(announce(space, &record, statement, err));
    return custody_add_record(space->keeper, &record, err);
}
