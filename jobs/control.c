#include "jobs/control.h"

#include <inttypes.h>

#include "base/actor.h"
#include "jobs/control.sql.h"
#include "jobs/kind.h"
#include "jobs/ledger.h"
#include "jobs/safeguards.h"
#include "jobs/transition.h"

static status refuse_ended(int64_t job_id, job_state state, error *err)
{
    error_set(err, "job %" PRId64 " has ended: it is %s", job_id, JOB_STATE_NAMES[state]);
    error_hint(err, "`keyturn jobs retry %" PRId64 "` runs it again", job_id);
    return ST_REFUSED;
}

static status lock_unfinished(const workspace *space, int64_t job_id, pg **txn, error *err)
{
    job_lock found = {0};
    PASS(pg_begin(space->ledger, txn, err));
    PASS(transition_lock(*txn, job_id, &found, err));
    if (job_state_is_final(found.state)) {
        return refuse_ended(job_id, found.state, err);
    }
    return ledger_notify(*txn, err);
}

static status update_unfinished(const workspace *space, int64_t job_id, const char *sql, error *err)
{
    AUTO(pg) txn = NULL;
    PASS(lock_unfinished(space, job_id, &txn, err));
    PASS(PG_QUERY(txn, sql, NULL, err, pg_int(job_id)));
    return pg_commit(txn, err);
}

status control_pause(const workspace *space, int64_t job_id, error *err)
{
    return update_unfinished(space, job_id, SQL_JOB_PAUSE, err);
}

status control_resume(const workspace *space, int64_t job_id, error *err)
{
    return update_unfinished(space, job_id, SQL_JOB_RESUME, err);
}

status control_cap(const workspace *space, int64_t job_id, rate_caps caps, error *err)
{
    AUTO(pg) txn = NULL;
    PASS(lock_unfinished(space, job_id, &txn, err));
    PASS(PG_QUERY(txn, SQL_JOB_CAP, NULL, err, pg_int(job_id), pg_int(caps.items),
                  pg_int(caps.bytes)));
    return pg_commit(txn, err);
}

status control_pin(const workspace *space, int64_t job_id, int64_t worker_id, error *err)
{
    return PG_QUERY(space->ledger, SQL_JOB_PIN, NULL, err, pg_int(job_id), pg_int(worker_id));
}

static status load_known(const workspace *space, int64_t job_id, job **record, error *err)
{
    const job_kind *kind = NULL;
    PASS(job_load(space->ledger, job_id, record, err));
    return kind_find((*record)->kind_name, &kind, err);
}

status control_cancel(const workspace *space, int64_t job_id, error *err)
{
    AUTO(job) record = NULL;
    PASS(load_known(space, job_id, &record, err));

    /* A job that failed half way may have left something to call off. */
    const bool can_undo = record->order.kind->cancel != NULL;
    if (can_undo) {
        PASS(record->order.kind->cancel(space, record, err));
    }

    AUTO(pg) txn = NULL;
    job_lock found = {0};
    PASS(pg_begin(space->ledger, &txn, err));
    PASS(transition_lock(txn, job_id, &found, err));
    if (found.state == JOB_CANCELLED) {
        return ST_OK;
    }
    if (job_state_is_final(found.state) && !can_undo) {
        return refuse_ended(job_id, found.state, err);
    }
    PASS(transition_end(txn, job_id, JOB_CANCELLED, ST_OK, NULL, err));
    return pg_commit(txn, err);
}

status control_retry(const workspace *space, int64_t job_id, error *err)
{
    AUTO(job) record = NULL;
    AUTO(pg) txn = NULL;
    job_lock found = {0};
    PASS(load_known(space, job_id, &record, err));
    PASS(pg_begin(space->ledger, &txn, err));
    PASS(transition_lock(txn, job_id, &found, err));

    const job_kind *kind = record->order.kind;
    if (!job_state_is_final(found.state)) {
        return FAIL_HINT(err, ST_REFUSED, "`keyturn jobs resume ID --run` carries on with it",
                         "job %" PRId64 " has not ended: it is %s", job_id,
                         JOB_STATE_NAMES[found.state]);
    }
    if (found.state == JOB_CANCELLED && kind->cancel != NULL) {
        return FAIL_HINT(err, ST_REFUSED, "order it again, as a new job",
                         "job %" PRId64 " (%s) was called off for good", job_id, kind->name);
    }
    PASS(transition_start_over(txn, job_id, err));
    PASS(safeguards_store(space, txn, job_id, err));
    PASS(PG_QUERY(txn, SQL_JOB_REOPEN, NULL, err, pg_int(job_id)));
    PASS(transition_enter(txn, job_id, kind->steps[0].name, 0, err));
    return pg_commit(txn, err);
}

status control_cancel_others(const workspace *space, const job *eraser, error *err)
{
    error reason = {0};
    error_set(&reason, "cancelled by job %" PRId64 ", which shreds what it was working on",
              eraser->id);

    AUTO(pg) txn = NULL;
    AUTO(pg_rows) rows = NULL;
    PASS(pg_begin(space->ledger, &txn, err));
    PASS(actor_announce(txn, err));
    PASS(PG_QUERY(txn, SQL_JOBS_OF_ERASED, &rows, err, pg_text(eraser->order.tenants.at[0]),
                  pg_text(eraser->order.key_name)));
    for (size_t i = 0; i < pg_count(rows); i++) {
        PASS(transition_end(txn, pg_get_int(rows, i, 0), JOB_CANCELLED, ST_STOPPED, &reason, err));
    }
    PASS(PG_QUERY(txn, SQL_SHARDS_RECALL, NULL, err, pg_text(eraser->order.tenants.at[0]),
                  pg_int(eraser->id)));
    PASS(ledger_notify(txn, err));
    return pg_commit(txn, err);
}
