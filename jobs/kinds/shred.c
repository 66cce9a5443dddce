/*
 * shred: refuses a tenant or one of its keys at once, and destroys the keys when shred_after has
 * passed. The keyring's record of the erasure decides; the job only follows it.
 */
#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"
#include "jobs/control.h"
#include "jobs/kinds/kinds.h"
#include "jobs/sweep.h"

static int64_t delay_of(const workspace *space, const request *order)
{
    return order->now ? 0 : space->shred_after_us;
}

static status erase(const workspace *space, const job *record, erasure_state wanted,
                    erasure *result, error *err)
{
    const request *order = &record->order;
    const erasure_order what = {
        .request_id = order->id,
        .tenant = order->tenants.at[0],
        .key_name = order->key_name,
        .reason = order->reason,
        .actor = record->actor,
        .delay_us = delay_of(space, order),
    };
    return space->ring->erase(space->ring, &what, wanted, result, err);
}

static void remember(task *work, const erasure *result)
{
    static const char *const NAMES[] = {"scheduled", "cancelled", "destroyed"};

    json_object_set_new(work->memo, "erasure",
                        json_pack("{s:s, s:o, s:o}", "state", NAMES[result->state], "due_at",
                                  json_time(result->due_us), "destroyed_at",
                                  json_time(result->destroyed_us)));
    if (result->state == ERASURE_CANCELLED) {
        work->exit.ends_as = JOB_CANCELLED;
    }
}

static status schedule(task *work, error *err)
{
    erasure result;
    PASS(erase(work->space, work->record, ERASURE_SCHEDULED, &result, err));
    remember(work, &result);
    if (result.state == ERASURE_CANCELLED) {
        return ST_OK;
    }
    return control_cancel_others(work->space, work->record, err);
}

static status destroy(task *work, error *err)
{
    erasure result;
    PASS(erase(work->space, work->record, ERASURE_DESTROYED, &result, err));
    remember(work, &result);
    if (result.state == ERASURE_SCHEDULED) {
        int64_t now_us = 0;
        PASS(work->space->ring->now(work->space->ring, &now_us, err));
        work->exit = (task_exit){.step = "destroy", .wait_us = result.due_us - now_us};
    } else if (result.state == ERASURE_DESTROYED) {
        tally_note(&work->sum,
                   "the keys are gone from the live system; a backup of the key database from "
                   "before %s can revive them for as long as its root exists",
                   clock_format(result.destroyed_us).text);
    }
    return ST_OK;
}

static status cancel(const workspace *space, const job *record, error *err)
{
    erasure result;
    PASS(erase(space, record, ERASURE_CANCELLED, &result, err));
    if (result.state == ERASURE_DESTROYED) {
        return FAIL(err, ST_REFUSED,
                    "job %" PRId64 " cannot be called off: the keys were destroyed at %s",
                    record->id, clock_format(result.destroyed_us).text);
    }
    return ST_OK;
}

/* Only ciphertext that names a shredded key is deleted: anything else may be someone else's. */
static void decide(const task *work, const sighting *seen, decision *choice)
{
    if (seen->key == NULL && work->order->key_name == NULL) {
        choice->action = SWEEP_REPORT;
        (void)snprintf(choice->problem, sizeof choice->problem,
                       "is plaintext, which no shred can erase");
    } else if (seen->key != NULL && step_concerns(work, seen->key) && work->order->purge &&
               (work->dry || seen->key->state == KEY_DESTROYED)) {
        choice->action = SWEEP_DELETE;
    }
}

static const sweeper PURGE = {.decide = decide, .sees_versions = true};

/* Destroying needs neither root nor source, so that no outage can hold up an erasure. */
static status check(task *work, error *err)
{
    return work->dry ? sweep_prepare(work, &PURGE, err) : ST_OK;
}

static status prepare_purge(task *work, error *err)
{
    return sweep_prepare(work, &PURGE, err);
}

static bool purges(const task *work)
{
    return work->order->purge || work->dry;
}

/* The live KEK would open the shredded key in an old dump, so it has to go too. */
static bool keeps_tenant(const task *work)
{
    return work->order->key_name != NULL;
}

/* The job counts deleted items, so of the keys that stay only the damaged ones are counted. */
static status rewrap_survivors(task *work, const names *tenants, error *err)
{
    const status result = step_rewrap_deks(work, tenants, err);
    work->sum.counts.seen -= work->sum.counts.rewritten;
    work->sum.counts.rewritten = 0;
    return result;
}

static status preview_loss(task *work, const names *tenants, error *err)
{
    (void)err;
    amount lost = {0};
    for (size_t i = 0; i < work->sum.census_count; i++) {
        const census_line *line = &work->sum.census[i];
        if (line->key_name != NULL &&
            (!keeps_tenant(work) || text_equal(line->key_name, work->order->key_name))) {
            lost.items += line->size.items;
            lost.bytes += line->size.bytes;
        }
    }
    tally_note(&work->sum,
               "would destroy keys of %s after %s, and so make %s item%s (%s) unreadable",
               tenants->at[0], duration_format(delay_of(work->space, work->order)).text,
               text_count((uint64_t)lost.items).text, text_plural((uint64_t)lost.items),
               text_bytes((uint64_t)lost.bytes).text);
    return ST_OK;
}

static bool is_dry(const task *work)
{
    return work->dry;
}

static const job_step STEPS[] = {
    {"check", .once = check},
    {"schedule", .once = schedule},
    {"destroy", .once = destroy},
    {"new-kek", .each = step_add_keks, .applies = keeps_tenant, .makes_keys = true},
    {"rewrap", .each = rewrap_survivors, .applies = keeps_tenant},
    {"check-sources", .once = prepare_purge, .applies = purges},
    {"purge", .sweep = &PURGE, .applies = purges},
    {"estimate", .preview = preview_loss, .applies = is_dry},
};

const job_kind SHRED = {
    .name = "shred",
    .features = TAKES_TENANT | TAKES_KEY | ERASES | DESTROYS_KEYS,
    .noun = "item",
    .verb = "deleted",
    .steps = STEPS,
    .step_count = COUNT_OF(STEPS),
    .cancel = cancel,
};
