#include "jobs/preview.h"

#include "jobs/page.h"
#include "jobs/report.h"
#include "jobs/roles.h"
#include "jobs/sweep.h"

static status preview_source(task *work, const sweeper *rules, source *store, const names *tenants,
                             error *err)
{
    SCOPED(mark) from = {0};
    mark_set(&from, "", NO_SPAN);
    page_range range = {store, tenants, &from, &(mark){0}, {0}};
    range.how.limit = source_describe(store)->page_items;
    range.how.versions = rules->sees_versions;
    PASS(random_fill(&range.how.scan, sizeof range.how.scan, err));

    for (bool exhausted = false; !exhausted;) {
        SCOPED(item_list) items = {0};
        size_t finished = 0;
        PASS(page_read(work, &range, &items, &exhausted, err));
        PASS(sweep_items(work, rules, store, &items, &finished, err));
        if (finished > 0) {
            mark_set(&from, items.at[finished - 1].tenant, items.at[finished - 1].position);
        }
    }
    return ST_OK;
}

static status preview_sweep(task *work, const job_step *step, const names *batch, error *err)
{
    SCOPED(names) chosen = {0};
    if (step->tenants != NULL) {
        PASS(step->tenants(work, &(tenant_query){.among = batch}, &chosen, err));
        batch = &chosen;
    }
    const char *name = NULL;
    json_t *location = NULL;
    json_object_foreach (sweep_sources(work), name, location) {
        source *store = NULL;
        PASS(sweep_source(work, name, &store, err));
        PASS(preview_source(work, step->sweep, store, batch, err));
    }
    return ST_OK;
}

static status preview_batch(task *work, const names *batch, error *err)
{
    const job_step *step = work->order->kind->steps;
    while ((step = kind_next_step(work, step)) != NULL) {
        if (step->sweep != NULL) {
            PASS(preview_sweep(work, step, batch, err));
        } else if (step->preview != NULL) {
            PASS(step->preview(work, batch, err));
        }
    }
    tally_trim_census(&work->sum, FAILURES_KEPT);
    return ST_OK;
}

/* The batch that follows the one in batch, which it replaces; so_far counts the tenants before it.
 */
static status next_batch(const task *work, size_t so_far, names *batch, error *err)
{
    AUTO(char) from = string_format("%s\x01", batch->count > 0 ? batch->at[batch->count - 1] : "");
    names_clear(batch);

    const names *listed = &work->order->tenants;
    for (size_t i = so_far; i < listed->count && batch->count < TENANTS_PER_BATCH; i++) {
        names_add(batch, listed->at[i]);
    }
    if (listed->count > 0) {
        return ST_OK;
    }
    return task_tenants(work, &(tenant_query){.from = from, .limit = TENANTS_PER_BATCH}, batch,
                        err);
}

status preview_run(const workspace *space, const request *order, json_t **report, error *err)
{
    const job imagined = {.order = *order};
    SCOPED(task) work = task_begin(space, &imagined, NULL);
    PASS(order->kind->steps[0].once(&work, err));

    SCOPED(names) batch = {0};
    PASS(next_batch(&work, 0, &batch, err));
    for (size_t so_far = 0; batch.count > 0;) {
        PASS(preview_batch(&work, &batch, err));
        so_far += batch.count;
        PASS(next_batch(&work, so_far, &batch, err));
    }
    *report = report_preview(order, &work.sum);
    return ST_OK;
}
