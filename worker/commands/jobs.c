/* jobs: looking at jobs, and steering them. */
#include "base/tenant.h"
#include "jobs/admission.h"
#include "jobs/control.h"
#include "jobs/report.h"
#include "worker/commands/commands.h"
#include "worker/commands/flags.h"
#include "worker/follow.h"
#include "worker/job_view.h"
#include "worker/output.h"

enum {
    DEFAULT_LIMIT = 50
};

static const flag FLAG_STATE = {"state", "STATE", "only jobs in this state"};
static const flag FLAG_TENANT = {"tenant", "TENANT", "only jobs that cover this tenant"};
static const flag FLAG_LIMIT = {"limit", "N", "how many at most; 50 by default"};

static status read_filter(const invocation *call, job_filter *filter, error *err)
{
    *filter = (job_filter){flag_text(call, &FLAG_STATE), flag_text(call, &FLAG_TENANT),
                           .limit = DEFAULT_LIMIT};
    const char *const *state = JOB_STATE_NAMES;
    while (*state != NULL && !text_equal(*state, filter->state)) {
        state++;
    }
    if (filter->state != NULL && *state == NULL) {
        return FAIL_HINT(err, ST_USAGE,
                         "it is queued, running, waiting, paused, done, incomplete, failed or "
                         "cancelled",
                         "--state cannot be \"%s\"", filter->state);
    }
    if (filter->tenant != NULL) {
        PASS(tenant_check(filter->tenant, err));
    }
    return flag_number(call, &FLAG_LIMIT, 1, 1000000, &filter->limit, err);
}

static void print_list(const json_t *summaries)
{
    if (json_array_size(summaries) == 0) {
        say_aside("no jobs");
    }
    job_view_print_list(summaries);
}

static status run_list(invocation *call, error *err)
{
    const workspace *space = NULL;
    job_filter filter;
    json_t *summaries = NULL;
    PASS(read_filter(call, &filter, err));
    PASS(invocation_connect(call, &space, err));
    PASS(report_list(space->ledger, &filter, &summaries, err));
    invocation_answer(call, summaries, print_list);
    return ST_OK;
}

static status find_job(invocation *call, const workspace **space, int64_t *id, error *err)
{
    PASS(follower_check_flags(call, err));
    PASS(invocation_connect(call, space, err));
    return job_resolve((*space)->ledger, call->operands.at[0], id, err);
}

static status run_show(invocation *call, error *err)
{
    const workspace *space = NULL;
    int64_t id = 0;
    AUTO(job) record = NULL;
    json_t *report = NULL;
    PASS(find_job(call, &space, &id, err));
    const status found = job_load(space->ledger, id, &record, err);
    if (found == ST_NOT_FOUND) {
        return follower_answer_pruned(call, &(follower){0}, id, err);
    }
    PASS(found);
    PASS(report_job(space->ledger, record, &report, err));
    invocation_answer(call, report, job_view_print_fully);
    return ST_OK;
}

static status run_watch(invocation *call, error *err)
{
    const workspace *space = NULL;
    int64_t id = 0;
    PASS(find_job(call, &space, &id, err));
    return follower_finish(call, &(follower){.waits = true}, id, err);
}

static status steer(invocation *call, status (*control)(const workspace *, int64_t, error *),
                    error *err)
{
    const workspace *space = NULL;
    int64_t id = 0;
    SCOPED(follower) watcher = {0};
    PASS(find_job(call, &space, &id, err));
    PASS(follower_start(call, &watcher, err));
    if (watcher.offline) {
        PASS(control_pin(space, id, follower_pin(&watcher), err));
    }
    PASS(control(space, id, err));
    return follower_finish(call, &watcher, id, err);
}

static status run_pause(invocation *call, error *err)
{
    return steer(call, control_pause, err);
}

/* The job would only fail, in whichever process took it. */
static status check_offline(invocation *call, error *err)
{
    const workspace *space = NULL;
    int64_t id = 0;
    AUTO(job) record = NULL;
    PASS(find_job(call, &space, &id, err));
    PASS(job_load(space->ledger, id, &record, err));
    const job_kind *kind = record->order.kind;
    const bool offline = flag_given(call, &FLAG_OFFLINE);
    return kind != NULL ? admission_check_offline(space->ring, kind, offline, err) : ST_OK;
}

static status run_resume(invocation *call, error *err)
{
    PASS(check_offline(call, err));
    return steer(call, control_resume, err);
}

static status run_cancel(invocation *call, error *err)
{
    return steer(call, control_cancel, err);
}

static status run_retry(invocation *call, error *err)
{
    PASS(check_offline(call, err));
    return steer(call, control_retry, err);
}

static status run_cap(invocation *call, error *err)
{
    rate_caps caps = {-1, -1};
    PASS(flags_read_caps(call, &caps, err));
    if (caps.items < 0 && caps.bytes < 0) {
        error_set(err, "`keyturn jobs cap` needs a cap to set");
        error_hint(err, "for example: keyturn %s", call->chosen->example);
        return ST_USAGE;
    }
    const workspace *space = NULL;
    int64_t id = 0;
    PASS(find_job(call, &space, &id, err));
    PASS(control_cap(space, id, caps, err));
    return run_show(call, err);
}

#define ONE_JOB .operands = "ID", .least = 1, .most = 1
#define FOLLOW_FLAGS FLAGS(&FLAG_RUN, &FLAG_WAIT, &FLAG_THREADS, &FLAG_OFFLINE)

const command COMMAND_JOBS_LIST = {
    .name = "jobs list",
    .flags = FLAGS(&FLAG_STATE, &FLAG_TENANT, &FLAG_LIMIT),
    .summary = "List jobs, newest first",
    .example = "jobs list --state waiting",
    .run = run_list,
};

const command COMMAND_JOBS_SHOW = {
    .name = "jobs show",
    ONE_JOB,
    .summary = "Show a job, with its failures",
    .details = "Here and in the other job commands, ID may also be a request id.",
    .example = "jobs show 41",
    .run = run_show,
};

const command COMMAND_JOBS_WATCH = {
    .name = "jobs watch",
    ONE_JOB,
    .summary = "Follow a job, and exit as --wait does",
    .example = "jobs watch 41",
    .run = run_watch,
};

const command COMMAND_JOBS_PAUSE = {
    .name = "jobs pause",
    ONE_JOB,
    .summary = "Stop a job at a checkpoint",
    .details = "Later jobs of its tenants wait for it.",
    .example = "jobs pause 41",
    .run = run_pause,
};

const command COMMAND_JOBS_RESUME = {
    .name = "jobs resume",
    ONE_JOB,
    .flags = FOLLOW_FLAGS,
    .summary = "Carry on with a paused or interrupted job",
    .example = "jobs resume 41 --run",
    .run = run_resume,
};

const command COMMAND_JOBS_CANCEL = {
    .name = "jobs cancel",
    ONE_JOB,
    .summary = "End a job where it is, or call off a shred",
    .details = "Every item stays readable, and a new key stays active.",
    .example = "jobs cancel 41",
    .run = run_cancel,
};

const command COMMAND_JOBS_RETRY = {
    .name = "jobs retry",
    ONE_JOB,
    .flags = FOLLOW_FLAGS,
    .summary = "Run an ended job again, without making another key",
    .example = "jobs retry 41 --run",
    .run = run_retry,
};

const command COMMAND_JOBS_CAP = {
    .name = "jobs cap",
    ONE_JOB,
    .flags = FLAGS(&FLAG_MAX_ITEMS, &FLAG_MAX_BYTES),
    .summary = "Change a job's rate caps, also while it runs",
    .example = "jobs cap 41 --max-bytes-per-second 50MiB",
    .run = run_cap,
};
