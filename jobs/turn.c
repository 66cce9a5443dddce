#include "jobs/turn.h"

#include <inttypes.h>

#include "base/actor.h"
#include "base/clock.h"
#include "base/crash.h"
#include "base/log.h"
#include "jobs/admission.h"
#include "jobs/roles.h"
#include "jobs/safeguards.h"

static status run_step(checkpoint *point, error *err)
{
    task *work = point->work;
    const job *record = work->record;
    if (record->state != JOB_RUNNING || record->round != point->part->round) {
        return FAIL(err, ST_STOPPED, "the job is not running");
    }

    point->step = work->order->kind != NULL ? kind_step(work->order->kind, record->step) : NULL;
    if (point->step == NULL) {
        return FAIL_HINT(err, ST_RETRY, "run a later keyturn",
                         "keyturn %s does not know the step \"%s\" of %s", KEYTURN_VERSION,
                         record->step, record->kind_name);
    }
    if (point->step == work->order->kind->steps) {
        safeguards_remember(work->space, work->memo);
    }
    PASS(task_proceed(work, err));
    PASS(admission_check_turn(work, point->step, err));
    return role_run(point, err);
}

/* The work is done, so it is worth sitting out a short outage to say so. */
static status save_patiently(checkpoint *point, checkpoint_effect *effect, error *err)
{
    status result = checkpoint_save(point, effect, err);
    for (unsigned faults = 1; result == ST_RETRY; faults++) {
        error stop = {0};
        const int64_t delay_us = clock_backoff_us(faults, 50 * MILLISECOND_US, SECOND_US);
        if (task_sleep(point->work, delay_us, &stop) != ST_OK) {
            break;
        }
        result = checkpoint_save(point, effect, err);
    }
    return result;
}

static void log_outcome(const workspace *space, const checkpoint *point,
                        const checkpoint_effect *effect)
{
    const int64_t id = point->part->job_id;
    const tally *sum = &point->work->sum;
    if (effect->retry_in_us > 0) {
        log_warning("job %" PRId64 ": %s; trying again in %s", id, point->problem.message,
                    duration_format(effect->retry_in_us).text);
    }
    if (sum->done.bytes > 0) {
        log_info("job %" PRId64 ": source \"%s\": %" PRId64 " seen, %" PRId64 " rewritten, %" PRId64
                 " failed",
                 id, point->part->source, sum->counts.seen, sum->counts.rewritten,
                 sum->counts.failed);
    }

    AUTO(job) record = NULL;
    error ignored = {0};
    if (effect->job_settled && job_load(space->ledger, id, &record, &ignored) == ST_OK) {
        log_info("job %" PRId64 " (%s) is %s%s%s", id, record->kind_name,
                 JOB_STATE_NAMES[record->state], record->error_status != ST_OK ? ": " : "",
                 record->problem.message);
    }
}

/* The job's one tenant, or else the shard's; NULL if there may be several. */
static const char *tenant_of(const job *record, const shard *part)
{
    const char *only = request_only_tenant(&record->order);
    const bool is_within_one =
        part->from.is_within && text_equal(part->from.tenant, part->to.tenant);
    return only == NULL && is_within_one ? part->to.tenant : only;
}

status turn_run(const workspace *space, shard *part, lease *hold, bool offline,
                checkpoint_effect *effect, error *err)
{
    AUTO(job) record = NULL;
    PASS(job_load(space->ledger, part->job_id, &record, err));
    hold->max_items = record->order.caps.items;
    hold->max_bytes = record->order.caps.bytes;

    AUTO(char) actor = string_format("job %" PRId64 " for %s", record->id, record->actor);
    ACT_FOR(actor);
    LOG_ABOUT(record->id, record->kind_name, tenant_of(record, part));
    CRASH_SCOPE(record->order.id, record->step, part->source);
    SCOPED(task) work = task_begin(space, record, hold);
    work.offline = offline;
    checkpoint point = {.work = &work, .part = part};
    point.result = run_step(&point, &point.problem);
    point.is_exhausted = point.is_exhausted && point.result == ST_OK;

    const status result = save_patiently(&point, effect, err);
    if (result == ST_OK) {
        log_outcome(space, &point, effect);
    }
    shard_batch_clear(&point.offspring);
    return result;
}
