/* jobs prune: what workers do by themselves, for an installation that has none. */
#include "jobs/prune.h"

#include <inttypes.h>

#include "base/clock.h"
#include "worker/commands/commands.h"
#include "worker/output.h"

static const flag FLAG_OLDER_THAN = {"older-than", "DURATION", "in place of keep_jobs"};

static void print_pruned(const json_t *result)
{
    const int64_t count = json_get_number(result, "pruned");
    say("pruned %" PRId64 " job%s", count, text_plural((uint64_t)count));
}

static status run_prune(invocation *call, error *err)
{
    const char *age = flag_text(call, &FLAG_OLDER_THAN);
    int64_t age_us = 0;
    if (age != NULL && !duration_parse(age, &age_us)) {
        return FAIL_HINT(err, ST_USAGE, "write a whole number and a unit, such as 24h or 90d",
                         "--older-than: \"%s\" is not a duration", age);
    }
    const workspace *space = NULL;
    PASS(invocation_connect(call, &space, err));
    age_us = age != NULL ? age_us : call->loaded->conf->keep_jobs_us;

    int64_t count = 0;
    for (bool more = age_us != KEEP_FOREVER; more;) {
        PASS(prune_batch(space->ledger, age_us, &count, &more, err));
    }
    invocation_answer(call, json_pack("{s:I}", "pruned", (json_int_t)count), print_pruned);
    return ST_OK;
}

const command COMMAND_JOBS_PRUNE = {
    .name = "jobs prune",
    .flags = FLAGS(&FLAG_OLDER_THAN),
    .summary = "Drop jobs that ended long ago, as workers do",
    .details = "Their request ids stay known, and shreds and the audit log stay whole.",
    .example = "jobs prune --older-than 30d",
    .run = run_prune,
};
