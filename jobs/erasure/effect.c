#include <string.h>

#include "base/actor.h"
#include "base/log.h"
#include "jobs/audit.h"
#include "jobs/control.h"
#include "jobs/erasure/journal_state.h"
#include "jobs/erasure/orders.h"
#include "jobs/events.h"
#include "jobs/kind.h"
#include "jobs/queue.h"

static status erase(const workspace *space, const json_t *statement, erasure_state wanted,
                    error *err)
{
    erasure result;
    erasure_order order = order_from_statement(statement);
    order.is_proven = wanted == ERASURE_DESTROYED;
    return space->ring->erase(space->ring, &order, wanted, &result, err);
}

/* The ledger may have lost the job too, or may think that it is done. */
static status resume_job(const workspace *space, const json_t *statement, error *err)
{
    SCOPED(request) order = {.kind = kind_named("shred")};
    request_restore(json_object_get(statement, "request"), &order);
    order.id = string_copy(json_get_text(statement, "request_id"));

    int64_t job_id = 0;
    AUTO(job) record = NULL;
    PASS(queue_submit(space, &order, &(submission){json_get_text(statement, "requested_by"), 0},
                      &job_id, err));
    PASS(job_load(space->ledger, job_id, &record, err));
    const bool needs_retry = job_state_is_final(record->state) && record->state != JOB_CANCELLED;
    return needs_retry ? control_retry(space, job_id, err) : ST_OK;
}

static status take_order(const workspace *space, const json_t *statement, bool is_replay,
                         error *err)
{
    PASS(erase(space, statement, ERASURE_SCHEDULED, err));
    const status resumed = is_replay ? resume_job(space, statement, err) : ST_OK;
    if (resumed == ST_REFUSED || resumed == ST_NOT_FOUND) {
        log_warning("the tenant %s is refused, but no job could be made to shred it: %s",
                    json_get_text(statement, "tenant"), err->message);
        return ST_OK;
    }
    return resumed;
}

static status act_on(const workspace *space, const json_t *statement, bool is_replay, error *err)
{
    const char *type = json_get_text(statement, "type");
    if (text_equal(type, TYPE_ORDER)) {
        return take_order(space, statement, is_replay, err);
    }
    if (text_equal(type, TYPE_CANCELLATION)) {
        return erase(space, statement, ERASURE_CANCELLED, err);
    }
    if (text_equal(type, TYPE_RECEIPT)) {
        return is_replay ? erase(space, statement, ERASURE_DESTROYED, err) : ST_OK;
    }
    if (text_equal(type, TYPE_HOLD) || text_equal(type, TYPE_RELEASE)) {
        return custody_set_hold(
            space->keeper, json_get_text(statement, "tenant"),
            text_equal(type, TYPE_HOLD) ? json_get_text(statement, "reason") : NULL,
            json_get_text(statement, "requested_by"), json_get_text(statement, "issued_at"), err);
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
    SCOPED(acting) as = acting_for(is_replay ? replayer : actor_current());
    PASS(act_on(space, statement, is_replay, err));
    PASS(note(space, &record, statement, is_replay, err));
    PASS(announce(space, &record, statement, err));
    return custody_add_record(space->keeper, &record, err);
}
