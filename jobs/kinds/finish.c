/* The step after a sweep, for sources in which a rewrite takes effect only as a whole. */
#include "jobs/kinds/kinds.h"
#include "jobs/sweep.h"

bool step_has_finish(const task *work)
{
    bool needs = false;
    for (size_t i = 0; i < work->space->source_count; i++) {
        needs = needs || source_needs_finish(work->space->sources[i]);
    }
    return needs && !work->order->lazy;
}

static void note(void *self, const char *text)
{
    task *work = self;
    tally_note(&work->sum, "%s", text);
}

static status finish_tenant(task *work, source *store, ending_kind kind, const char *tenant,
                            error *err)
{
    const source_ending ending = {
        .kind = kind,
        .tenant = tenant,
        .is_alone = work->record->tenant_count == 1 || work->order->tenants.count == 1,
        .is_dry = work->dry,
        .proceed = task_proceed,
        .note = note,
        .self = work,
    };
    PASS(task_proceed(work, err));
    const status result = source_finish(store, &ending, err);
    if (result != ST_CORRUPT && (result != ST_REFUSED || ending.is_alone)) {
        return result;
    }
    tally_fail(&work->sum, source_describe(store)->name, tenant, ".", err->message);
    if (err->hint[0] != '\0') {
        tally_note(&work->sum, "%s", err->hint);
    }
    return ST_OK;
}

static status finish_all(task *work, ending_kind kind, const names *tenants, error *err)
{
    const char *name = NULL;
    json_t *location = NULL;
    json_object_foreach (sweep_sources(work), name, location) {
        source *store = NULL;
        PASS(sweep_source(work, name, &store, err));
        for (size_t i = 0; i < tenants->count; i++) {
            PASS(finish_tenant(work, store, kind, tenants->at[i], err));
        }
    }
    return ST_OK;
}

status step_finish(task *work, ending_kind kind, const names *tenants, error *err)
{
    const status result = finish_all(work, kind, tenants, err);
    if (result != ST_OK && !work->dry) {
        /* The next turn meets the same tenants, and must be the only one to name them. */
        tally_clear(&work->sum);
    }
    return result;
}
