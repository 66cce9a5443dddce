/* verify: authenticates every item and counts them per key. It writes nothing to any source. */
#include "jobs/kinds/kinds.h"
#include "jobs/sweep.h"
#include "jobs/usage.h"

static void decide(const task *work, const sighting *seen, decision *choice)
{
    if (seen->key != NULL && step_concerns(work, seen->key)) {
        choice->action = SWEEP_VERIFY;
    }
}

static const sweeper READ = {
    .decide = decide,
    .reads_content = true,
    .sees_versions = true,
    .is_read_only = true,
};

static status check(task *work, error *err)
{
    PASS(step_check_root(work, err));
    return sweep_prepare(work, &READ, err);
}

static const job_step STEPS[] = {
    {"check", .once = check},
    {"verify", .sweep = &READ},
    {"count", .each = usage_publish},
};

const job_kind VERIFY = {
    .name = "verify",
    .features = TAKES_TENANT | TAKES_MANY | TAKES_KEY | READS_SOURCES | REPORTS_KEYS,
    .noun = "item",
    .current_word = "sound",
    .steps = STEPS,
    .step_count = COUNT_OF(STEPS),
};
