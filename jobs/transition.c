#include "jobs/transition.h"

#include "base/actor.h"
#include "jobs/ledger.h"
#include "jobs/prune.h"
#include "jobs/transition.sql.h"

status transition_lock(pg *txn, int64_t job_id, job_lock *found, error *err)
{
    SCOPED(pg_array) states = {.element = PG_TYPE_TEXT};
    for (const char *const *name = JOB_STATE_NAMES; *name != NULL; name++) {
        pg_array_add(&states, pg_text(*name));
    }
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(txn, SQL_JOB_LOCK, &rows, err, pg_int(job_id), pg_list(&states),
                  pg_text(actor_current())));
    if (pg_count(rows) == 0) {
        return prune_explain_absence(txn, job_id, err);
    }
    *found = (job_lock){(job_state)pg_get_int(rows, 0, 0), pg_get_int(rows, 0, 1)};
    return ST_OK;
}

status transition_enter(pg *txn, int64_t job_id, const char *step, int64_t wait_us, error *err)
{
    PASS(PG_QUERY(txn, SQL_JOB_ENTER, NULL, err, pg_int(job_id), pg_text(step),
                  pg_interval(wait_us)));
    return ledger_notify(txn, err);
}

status transition_start_over(pg *txn, int64_t job_id, error *err)
{
    PASS(PG_QUERY(txn, SQL_JOB_START_OVER, NULL, err, pg_int(job_id)));
    return PG_QUERY(txn, SQL_SHARDS_DROP_IDLE, NULL, err, pg_int(job_id));
}

status transition_end(pg *txn, int64_t job_id, job_state state, status code, const error *problem,
                      error *err)
{
    AUTO(char) message = code != ST_OK ? text_repair(problem->message) : NULL;
    AUTO(char) hint = code != ST_OK ? text_repair(problem->hint) : NULL;
    PASS(PG_QUERY(txn, SQL_JOB_END, NULL, err, pg_int(job_id), pg_text(JOB_STATE_NAMES[state]),
                  pg_text(code != ST_OK ? status_name(code) : NULL), pg_text(message),
                  pg_text(hint)));
    PASS(PG_QUERY(txn, SQL_SHARDS_DROP_IDLE, NULL, err, pg_int(job_id)));
    return ledger_notify(txn, err);
}

status transition_stall(pg *txn, int64_t job_id, const error *fault, error *err)
{
    AUTO(char) message = fault != NULL ? text_repair(fault->message) : NULL;
    AUTO(char) hint = fault != NULL ? text_repair(fault->hint) : NULL;
    return PG_QUERY(txn, SQL_JOB_STALL, NULL, err, pg_int(job_id),
                    pg_text(fault != NULL ? status_name(ST_RETRY) : NULL), pg_text(message),
                    pg_text(hint));
}
