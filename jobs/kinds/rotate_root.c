/* rotate-root and rotate-intermediate, which differ only in whether the request names a root. */
#include <inttypes.h>

#include "jobs/kinds/kinds.h"
#include "jobs/root_check.h"

static status ask_workers(task *work, bool takes_part, error *err)
{
    const root_question question = {work->order->root, takes_part, task_proceed, work};
    return question.root != NULL ? root_check_workers(work->space, &question, err) : ST_OK;
}

static status check_roots(task *work, error *err)
{
    keyring *ring = work->space->ring;
    PASS(step_check_root(work, err));
    if (work->order->root == NULL) {
        return ST_OK;
    }
    /* If the fault is this worker's alone, the refusal must say which worker that is. */
    error own = {0};
    const status result = ring->check_root(ring, work->order->root, &own);
    if (result != ST_OK && result != ST_RETRY) {
        PASS(ask_workers(work, false, err));
    }
    *err = own;
    return result;
}

static status add_intermediate(task *work, error *err)
{
    keyring *ring = work->space->ring;
    PASS(ask_workers(work, true, err));
    const key_order order = {LEVEL_INTERMEDIATE, work->order->id, NULL, work->order->root};
    return ring->add(ring, &order, err);
}

static status rewrap_keks(task *work, const names *tenants, error *err)
{
    return step_rewrap(work, LEVEL_KEK, tenants, err);
}

static bool moves_at_once(const task *work)
{
    return work->space->ring->traits.rotates_root_at_once;
}

static bool moves_in_batches(const task *work)
{
    return !moves_at_once(work);
}

static status rewrap_all_keks(task *work, error *err)
{
    return step_rewrap(work, LEVEL_KEK, NULL, err);
}

static status preview_deks(void *self, const key_list *page, error *err)
{
    (void)err;
    task *work = self;
    for (size_t i = 0; i < page->count; i++) {
        work->sum.counts.seen += page->at[i]->state != KEY_DESTROYED;
        work->sum.counts.rewritten += page->at[i]->state != KEY_DESTROYED;
    }
    return ST_OK;
}

static status preview_keks(task *work, const names *tenants, error *err)
{
    if (work->space->ring->traits.root_wraps_deks) {
        return keyring_each_page(work->space->ring, (key_query){.tenants = tenants}, preview_deks,
                                 work, err);
    }
    SCOPED(parent_list) keks = {0};
    PASS(work->space->ring->parents(work->space->ring, LEVEL_KEK, tenants, &keks, err));
    for (size_t i = 0; i < keks.count; i++) {
        work->sum.counts.seen += keks.at[i].state != KEY_DESTROYED;
        work->sum.counts.rewritten += keks.at[i].state != KEY_DESTROYED;
    }
    return ST_OK;
}

static bool is_needed(const parent_list *keys, const char *root)
{
    for (size_t i = 0; i < keys->count; i++) {
        if (keys->at[i].state != KEY_DESTROYED && text_equal(keys->at[i].owner, root)) {
            return true;
        }
    }
    return false;
}

static void note_still_needed(task *work, const parent_key *key)
{
    const char *plural = text_plural((uint64_t)key->child_count);
    if (work->space->ring->traits.application != NULL) {
        tally_note(&work->sum, "the root \"%s\" may still be needed, for %" PRId64 " key%s",
                   key->owner, key->child_count, plural);
        return;
    }
    tally_note(&work->sum,
               "intermediate key %" PRId64 " still wraps %" PRId64
               " KEK%s, so the root \"%s\" is still needed",
               key->version, key->child_count, plural, key->owner);
}

static status drop_old_keys(task *work, error *err)
{
    keyring *ring = work->space->ring;
    SCOPED(parent_list) keys = {0};
    PASS(ring->drop_parents(ring, LEVEL_INTERMEDIATE, NULL, err));
    PASS(ring->parents(ring, LEVEL_INTERMEDIATE, NULL, &keys, err));

    for (size_t i = 0; i + 1 < keys.count; i++) {
        const parent_key *key = &keys.at[i];
        if (key->state != KEY_DESTROYED) {
            work->exit.ends_as = JOB_INCOMPLETE;
            note_still_needed(work, key);
        } else if (i + 2 == keys.count && !is_needed(&keys, key->owner)) {
            tally_note(&work->sum,
                       "the root \"%s\" is no longer needed, except by earlier backups of the keys",
                       key->owner);
        }
    }
    return ST_OK;
}

static const job_step STEPS[] = {
    {"check", .once = check_roots},
    {"new-key", .once = add_intermediate, .makes_keys = true},
    {"rewrap", .each = rewrap_keks, .preview = preview_keks, .applies = moves_in_batches},
    {"rewrap-at-once", .once = rewrap_all_keks, .preview = preview_keks, .applies = moves_at_once},
    {"drop-old-keys", .once = drop_old_keys},
};

const job_kind ROTATE_ROOT = {
    .name = "rotate-root",
    .use = USE_ROTATE_ROOT,
    .features = TAKES_ROOT,
    .noun = "key",
    .verb = "rewrapped",
    .steps = STEPS,
    .step_count = COUNT_OF(STEPS),
};

const job_kind ROTATE_INTERMEDIATE = {
    .name = "rotate-intermediate",
    .use = USE_ROTATE_INTERMEDIATE,
    .noun = "KEK",
    .verb = "rewrapped",
    .steps = STEPS,
    .step_count = COUNT_OF(STEPS),
};
