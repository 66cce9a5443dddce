/* rotate-dek: a new version of each DEK, and one pass that moves every item to it. */
#include "jobs/kinds/kinds.h"
#include "jobs/sources.h"
#include "jobs/sweep.h"
#include "jobs/usage.h"

static void decide(const task *work, const sighting *seen, decision *choice)
{
    if (seen->key == NULL || !step_concerns(work, seen->key)) {
        return;
    }
    /* A dry run makes no key, so today's active one stands for the old one. */
    const bool is_current = seen->key->state == KEY_ACTIVE && !seen->key->erased && !work->dry;
    choice->action = is_current ? SWEEP_KEEP : SWEEP_REWRITE;
    choice->key_name = seen->key->name;
}

static const sweeper REWRITE = {.decide = decide, .reads_content = true, .replaces = true};

static bool is_eager(const task *work)
{
    return !work->order->lazy;
}

static status check(task *work, error *err)
{
    PASS(step_check_root(work, err));
    if (is_eager(work)) {
        return sweep_prepare(work, &REWRITE, err);
    }
    return work->dry ? ST_OK : sources_note_all(work->space, err);
}

static status add_deks(task *work, const names *tenants, error *err)
{
    keyring *ring = work->space->ring;
    return ring->add(ring, &(key_order){LEVEL_DEK, work->order->id, tenants, work->order->key_name},
                     err);
}

static status note_new_versions(void *self, const key_list *page, error *err)
{
    (void)err;
    task *work = self;
    for (size_t i = 0; i < page->count; i++) {
        if (!page->at[i]->erased) {
            AUTO(char) title = data_key_title(page->at[i]);
            tally_note(&work->sum, "would supersede %s", title);
        }
    }
    return ST_OK;
}

static status preview_deks(task *work, const names *tenants, error *err)
{
    const key_query query = {tenants, .name = work->order->key_name, .only_active = true};
    return keyring_each_page(work->space->ring, query, note_new_versions, work, err);
}

static const job_step STEPS[] = {
    {"check", .once = check},
    {"new-keys", .each = add_deks, .preview = preview_deks, .makes_keys = true},
    {"after-new-key", .once = step_back_up, .applies = step_has_backup},
    {"rewrite", .sweep = &REWRITE, .applies = is_eager},
    {"count", .each = usage_publish, .applies = is_eager},
};

const job_kind ROTATE_DEK = {
    .name = "rotate-dek",
    .features = TAKES_TENANT | TAKES_MANY | TAKES_KEY | TAKES_LAZY | READS_SOURCES,
    .noun = "item",
    .verb = "rewritten",
    .current_word = "already current",
    .steps = STEPS,
    .step_count = COUNT_OF(STEPS),
};
