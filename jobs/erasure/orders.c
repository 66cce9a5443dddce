#include "jobs/erasure/orders.h"

#include "base/actor.h"
#include "base/log.h"
#include "jobs/control.h"
#include "jobs/kind.h"
#include "jobs/queue.h"
#include "jobs/safeguards.h"

erasure_order order_from_statement(const json_t *statement)
{
    return (erasure_order){
        .request_id = json_get_text(statement, "request_id"),
        .tenant = json_get_text(statement, "tenant"),
        .key_name = json_get_text(statement, "key"),
        .reason = json_get_text(statement, "reason"),
        .actor = json_get_text(statement, "requested_by"),
        .due_us = json_get_number(statement, "due_unix_us"),
    };
}

json_t *order_statement(const char *type, const job *record)
{
    const request *order = &record->order;
    return json_pack("{s:s, s:s, s:s?, s:o, s:s, s:o, s:o}", "type", type, "tenant",
                     order->tenants.at[0], "key", order->key_name, "reason",
                     statement_text(order->reason), "request_id", order->id, "requested_by",
                     statement_text(record->actor), "requested_at", json_time(record->created_us));
}

status hold_check(const workspace *space, const char *tenant, error *err)
{
    AUTO(json_t) holds = NULL;
    PASS(custody_holds(space->keeper, tenant, &holds, err));
    const json_t *hold = json_array_get(holds, 0);
    if (hold == NULL) {
        return ST_OK;
    }
    return FAIL_HINT(
        err, ST_REFUSED,
        "`keyturn hold remove` lifts it; a shred that it stopped then needs `keyturn jobs retry`",
        "the tenant \"%s\" is under a legal hold since %s: %s", tenant,
        json_get_text(hold, "placed_at"), json_get_text(hold, "reason"));
}

static status count_records(const workspace *space, const char *type, const job *record,
                            size_t *count, error *err)
{
    SCOPED(names) found = {0};
    PASS(custody_records(
        space->keeper, &(record_query){.type = type, .request_id = record->order.id}, &found, err));
    *count = found.count;
    return ST_OK;
}

static status write_order(const workspace *space, pg *lock, const job *record, error *err)
{
    int64_t due_us = 0;
    PASS(hold_check(space, record->order.tenants.at[0], err));
    PASS(space->ring->now(space->ring, &due_us, err));
    due_us += record->order.now ? 0 : safeguards_of(space, record->memo).shred_after_us;

    AUTO(json_t) statement = order_statement(TYPE_ORDER, record);
    json_object_set_new(statement, "due_at", json_time(due_us));
    json_object_set_new(statement, "due_unix_us", json_integer(due_us));
    json_object_set_new(statement, "request", request_options(&record->order));
    return journal_append(space->book, lock, statement, err);
}

static status write_cancellation(const workspace *space, pg *lock, const job *record, error *err)
{
    AUTO(json_t) statement = order_statement(TYPE_CANCELLATION, record);
    json_object_set_new(statement, "cancelled_by", statement_text(actor_current()));
    return journal_append(space->book, lock, statement, err);
}

/* The receipt may be hours away, and a restore meanwhile must not make this cancellable again. */
static status write_destruction(const workspace *space, pg *lock, const job *record,
                                const erasure *done, error *err)
{
    size_t count = 0;
    PASS(count_records(space, TYPE_DESTRUCTION, record, &count, err));
    if (count > 0) {
        return ST_OK;
    }
    AUTO(json_t) statement = order_statement(TYPE_DESTRUCTION, record);
    json_object_set_new(statement, "destroyed_at", json_time(done->destroyed_us));
    return journal_append(space->book, lock, statement, err);
}

static status erase(const workspace *space, const job *record, erasure_state wanted,
                    erasure *result, error *err)
{
    AUTO(json_t) statement = order_statement(TYPE_ORDER, record);
    const erasure_order order = order_from_statement(statement);
    return space->ring->erase(space->ring, &order, wanted, result, err);
}

status order_advance(const workspace *space, const job *record, erasure_state wanted,
                     erasure *result, error *err)
{
    /* Calling it off and placing a hold need the root, so nothing is destroyed while they cannot
     * be. */
    AUTO(pg) lock = NULL;
    size_t orders = 0;
    size_t cancellations = 0;
    PASS(space->bare_ring->check_root(space->bare_ring, NULL, err));
    PASS(journal_lock(space->book, &lock, err));
    PASS(count_records(space, TYPE_ORDER, record, &orders, err));
    PASS(count_records(space, TYPE_CANCELLATION, record, &cancellations, err));

    if (orders + cancellations == 0) {
        PASS(wanted == ERASURE_CANCELLED ? write_cancellation(space, lock, record, err)
                                         : write_order(space, lock, record, err));
    }

    /* The keys may be gone from the database even though their provider could not be reached. */
    error cause = {0};
    *result = (erasure){.state = ERASURE_SCHEDULED};
    const status erased = erase(
        space, record, wanted == ERASURE_DESTROYED ? wanted : ERASURE_SCHEDULED, result, &cause);
    if (result->state == ERASURE_DESTROYED) {
        PASS(write_destruction(space, lock, record, result, err));
    }
    if (erased != ST_OK) {
        *err = cause;
        return erased;
    }
    if (result->state != ERASURE_SCHEDULED || wanted == ERASURE_SCHEDULED) {
        return ST_OK;
    }
    if (wanted == ERASURE_CANCELLED) {
        PASS(write_cancellation(space, lock, record, err));
        return erase(space, record, wanted, result, err);
    }
    return hold_check(space, record->order.tenants.at[0], err);
}

static status resume(const workspace *space, const json_t *statement, bool retries, error *err)
{
    SCOPED(request) order = {.kind = kind_named("shred")};
    request_restore(json_object_get(statement, "request"), &order);
    order.id = string_copy(json_get_text(statement, "request_id"));

    int64_t job_id = 0;
    AUTO(job) record = NULL;
    PASS(queue_submit(
        space, &order,
        &(submission){.actor = json_get_text(statement, "requested_by"), .is_accepted = true},
        &job_id, err));
    PASS(job_load(space->ledger, job_id, &record, err));
    const bool has_ended = job_state_is_final(record->state) && record->state != JOB_CANCELLED;
    return retries && has_ended ? control_retry(space, job_id, err) : ST_OK;
}

status order_resume(const workspace *space, const json_t *statement, bool retries, error *err)
{
    const status result = resume(space, statement, retries, err);
    if (result == ST_REFUSED) {
        log_warning("no job could be made for the order to shred %s: %s",
                    json_get_text(statement, "tenant"), err->message);
        return ST_OK;
    }
    return result;
}

status orders_resume_all(const workspace *space, error *err)
{
    SCOPED(names) outcomes = {0};
    AUTO(json_t) open = NULL;
    names_add(&outcomes, TYPE_CANCELLATION);
    names_add(&outcomes, TYPE_RECEIPT);
    PASS(journal_find(space->book, &(record_query){TYPE_ORDER, .unanswered_by = &outcomes}, &open,
                      err));
    for (size_t i = 0; i < json_array_size(open); i++) {
        PASS(order_resume(space, statement_of(json_array_get(open, i)), false, err));
    }
    return ST_OK;
}

status hold_change(const workspace *space, const char *tenant, bool places, const char *reason,
                   json_t **statement, error *err)
{
    SCOPED(names) one = {0};
    AUTO(pg) lock = NULL;
    names_add(&one, tenant);
    PASS(journal_lock(space->book, &lock, err));
    PASS(
        keyring_require_tenants(space->ring, &one, places ? TENANTS_LIVING : TENANTS_ON_FILE, err));

    const status held = hold_check(space, tenant, err);
    if (held != ST_OK && held != ST_REFUSED) {
        return held;
    }
    if (held == ST_OK && !places) {
        return FAIL_HINT(err, ST_NOT_FOUND, "`keyturn hold list` shows them",
                         "the tenant \"%s\" is under no hold", tenant);
    }
    *statement = json_pack("{s:s, s:s, s:o, s:o}", "type", places ? TYPE_HOLD : TYPE_RELEASE,
                           "tenant", tenant, "reason", statement_text(reason), "requested_by",
                           statement_text(actor_current()));
    return journal_append(space->book, lock, *statement, err);
}
