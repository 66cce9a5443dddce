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

static bool is_adopted(const task *work)
{
    return work->space->ring->traits.application != NULL;
}

/* A job for all tenants covers no shredded ones otherwise. */
static status tenants_to_suspect(const task *work, const tenant_query *range, names *found,
                                 error *err)
{
    tenant_query recreated = *range;
    recreated.filter = TENANTS_RECREATED;
    return work->order->all ? work->space->ring->tenants(work->space->ring, &recreated, found, err)
                            : task_tenants(work, range, found, err);
}

static status report_recreated(task *work, const names *tenants, error *err)
{
    keyring *ring = work->space->ring;
    SCOPED(names) found = {0};
    PASS(ring->tenants(ring, &(tenant_query){TENANTS_RECREATED, .among = tenants}, &found, err));
    for (size_t i = 0; i < found.count; i++) {
        tally_fail(&work->sum, "keys", found.at[i], "keys",
                   "the tenant was shredded, but has a key again, which the application recreated "
                   "or a restore brought back; stop its writes and shred it again");
    }
    return ST_OK;
}

static bool needs_every_version(const task *work)
{
    return work->space->ring->traits.needs_every_version;
}

static status report_closed_keys(void *self, const key_list *page, error *err)
{
    task *work = self;
    for (size_t i = 0; i < page->count; i++) {
        const data_key *key = page->at[i];
        if (key->material == NULL && key->state != KEY_DESTROYED && !key->erased) {
            AUTO(char) title = data_key_title(key);
            tally_fail(
                &work->sum, "keys", key->tenant, title,
                "does not open, so the application can read nothing under any version of it");
        }
    }
    return task_proceed(work, err);
}

static status open_every_key(task *work, const names *tenants, error *err)
{
    const key_query query = {tenants, work->order->key_name, .with_material = true};
    const status result =
        keyring_each_page(work->space->ring, query, report_closed_keys, work, err);
    if (result != ST_OK) {
        tally_forget_failures(&work->sum);
    }
    return result;
}

static const job_step STEPS[] = {
    {"check", .once = check},
    {"recreated", .each = report_recreated, .preview = report_recreated, .applies = is_adopted,
     .tenants = tenants_to_suspect},
    {"keys", .each = open_every_key, .applies = needs_every_version},
    {"verify", .sweep = &READ},
    {"count", .each = usage_publish},
};

const job_kind VERIFY = {
    .name = "verify",
    .use = USE_VERIFY,
    .features =
        TAKES_TENANT | TAKES_MANY | TAKES_KEY | READS_SOURCES | REPORTS_KEYS | FINDS_RECREATED,
    .noun = "item",
    .current_word = "sound",
    .steps = STEPS,
    .step_count = COUNT_OF(STEPS),
};
