/* rotate-kek: a new KEK for each tenant, with its DEKs rewrapped. No item is touched. */
#include "jobs/kinds/kinds.h"

static status preview_deks(task *work, const names *tenants, error *err)
{
    SCOPED(parent_list) keks = {0};
    PASS(work->space->ring->parents(work->space->ring, LEVEL_KEK, tenants, &keks, err));
    for (size_t i = 0; i < keks.count; i++) {
        work->sum.counts.seen += keks.at[i].child_count;
        work->sum.counts.rewritten += keks.at[i].child_count;
    }
    return ST_OK;
}

/* The backup comes before the old KEK goes: if it is in Transit, every earlier backup needs it. */
static const job_step STEPS[] = {
    {"check", .once = step_check_root},
    {"new-keys", .each = step_add_keks, .isolates = true, .makes_keys = true},
    {"rewrap", .each = step_rewrap_deks, .preview = preview_deks},
    {"after-new-key", .once = step_back_up, .applies = step_has_backup},
    {"drop-old-keys", .each = step_drop_keks, .isolates = true},
};

const job_kind ROTATE_KEK = {
    .name = "rotate-kek",
    .use = USE_ROTATE_KEK,
    .features = TAKES_TENANT | TAKES_MANY,
    .noun = "DEK",
    .verb = "rewrapped",
    .steps = STEPS,
    .step_count = COUNT_OF(STEPS),
};
