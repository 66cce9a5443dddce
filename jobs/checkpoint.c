#include "jobs/checkpoint.h"

#include "base/clock.h"
#include "jobs/checkpoint.sql.h"
#include "jobs/ledger.h"
#include "jobs/transition.h"

#define FIRST_BACKOFF_US (200 * MILLISECOND_US)
#define LONGEST_BACKOFF_US (15 * SECOND_US)

static bool may_pass(status result)
{
    return result == ST_RETRY || result == ST_CONFLICT;
}

static bool is_fatal(status result)
{
    return result != ST_OK && result != ST_STOPPED && !may_pass(result);
}

static status let_go(pg *txn, const checkpoint *point, bool is_over, checkpoint_effect *effect,
                     error *err)
{
    const shard *part = point->part;
    AUTO(pg_rows) rows = NULL;
    if (is_over) {
        PASS(PG_QUERY(txn, SQL_SHARD_DELETE, &rows, err, pg_int(part->id), pg_int(part->fence)));
    } else {
        const unsigned faults = may_pass(point->result) ? part->faults + 1 : 0;
        effect->retry_in_us =
            faults > 0 ? clock_backoff_us(faults, FIRST_BACKOFF_US, LONGEST_BACKOFF_US) : 0;
        PASS(PG_QUERY(txn, SQL_SHARD_GIVE_BACK, &rows, err, pg_int(part->id), pg_int(part->fence),
                      pg_text(part->from.tenant), pg_bytes(mark_position(&part->from)),
                      pg_int(faults), pg_interval(effect->retry_in_us)));
    }
    if (pg_changed(rows) == 0) {
        return FAIL(err, ST_STOPPED, "the shard has passed to another worker");
    }
    return ST_OK;
}

/* Does nothing while other shards of the step are left. */
static status finish_step(pg *txn, const checkpoint *point, checkpoint_effect *effect, error *err)
{
    const task *work = point->work;
    const int64_t job_id = point->part->job_id;
    AUTO(char) memo = json_to_text(work->memo);
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(txn, SQL_STEP_FINISH, &rows, err, pg_int(job_id), pg_text(memo)));
    if (pg_changed(rows) == 0) {
        return ST_OK;
    }

    const task_exit *exit = &work->exit;
    const job_step *next = exit->step != NULL ? kind_step(work->order->kind, exit->step)
                                              : kind_next_step(work, point->step);
    if (next == NULL || job_state_is_final(exit->ends_as)) {
        effect->job_settled = true;
        const job_state state = job_state_is_final(exit->ends_as) ? exit->ends_as : JOB_DONE;
        return transition_end(txn, job_id, state, ST_OK, NULL, err);
    }
    if (exit->starts_over) {
        PASS(transition_start_over(txn, job_id, err));
    }
    effect->job_settled = exit->wait_us > 0;
    return transition_enter(txn, job_id, next->name, exit->wait_us, err);
}

static status move_job(pg *txn, checkpoint *point, checkpoint_effect *effect, error *err)
{
    const int64_t job_id = point->part->job_id;
    if (is_fatal(point->result)) {
        const job_state chosen = point->work->exit.ends_as;
        effect->job_settled = true;
        return transition_end(txn, job_id, job_state_is_final(chosen) ? chosen : JOB_FAILED,
                              point->result, &point->problem, err);
    }
    if (point->result != ST_STOPPED) {
        PASS(transition_stall(txn, job_id, may_pass(point->result) ? &point->problem : NULL, err));
    }
    if (point->offspring.sources.count > 0) {
        PASS(shard_batch_store(txn, point->part, &point->offspring, err));
    }
    if (point->offspring.sources.count > 0 || point->result == ST_STOPPED) {
        PASS(ledger_notify(txn, err));
    }
    return point->is_exhausted ? finish_step(txn, point, effect, err) : ST_OK;
}

status checkpoint_save(checkpoint *point, checkpoint_effect *effect, error *err)
{
    AUTO(pg) txn = NULL;
    job_lock found = {0};
    *effect = (checkpoint_effect){.kind = point->work->order->kind};
    PASS(pg_begin(point->work->space->ledger, &txn, err));
    PASS(transition_lock(txn, point->part->job_id, &found, err));

    const bool counts = found.round == point->part->round;
    const bool is_wanted = counts && !job_state_is_final(found.state);
    PASS(let_go(txn, point, point->is_exhausted || !is_wanted, effect, err));
    if (counts) {
        PASS(tally_store(txn, point->part->job_id, &point->work->sum, err));
        effect->counted = point->work->sum.counts;
    }
    PASS(is_wanted ? move_job(txn, point, effect, err) : ledger_notify(txn, err));
    return pg_commit(txn, err);
}
