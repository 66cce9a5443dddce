/* switch: where rotate-dek has written a copy of a tenant's data, makes that the one in use. */
#include "jobs/kinds/kinds.h"
#include "jobs/sweep.h"

static const sweeper EVERY_SOURCE = {.is_read_only = true};

static status admit(const workspace *space, const request *order, error *err)
{
    (void)order;
    if (space->ring->traits.offline_steps[USE_SWITCH] == NULL) {
        return FAIL_HINT(err, ST_USAGE, "here a rotation is complete when its job is done",
                         "this profile rotates in place, so there is nothing to switch to");
    }
    return ST_OK;
}

static status check(task *work, error *err)
{
    PASS(admit(work->space, work->order, err));
    PASS(step_check_root(work, err));
    return sweep_prepare(work, &EVERY_SOURCE, err);
}

static status switch_tenants(task *work, const names *tenants, error *err)
{
    const int64_t failed_before = work->sum.counts.failed;
    PASS(step_finish(work, ENDING_SWITCH, tenants, err));
    const int64_t switched = (int64_t)tenants->count - (work->sum.counts.failed - failed_before);
    work->sum.counts.seen += switched;
    work->sum.counts.rewritten += switched;
    return ST_OK;
}

static const job_step STEPS[] = {
    {"check", .once = check},
    {"switch", .each = switch_tenants, .preview = switch_tenants},
};

const job_kind SWITCH = {
    .name = "switch",
    .use = USE_SWITCH,
    .features = TAKES_TENANT | TAKES_MANY | READS_SOURCES,
    .noun = "tenant",
    .verb = "switched",
    .steps = STEPS,
    .step_count = COUNT_OF(STEPS),
    .admit = admit,
};
