/*
 * shred: refuses a tenant or one of its keys at once, destroys the keys when shred_after has
 * passed, looks at what is left, and issues a receipt. The keyring's record of the erasure decides;
 * the job only follows it.
 */
#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"
#include "jobs/control.h"
#include "jobs/erasure/orders.h"
#include "jobs/erasure/receipt.h"
#include "jobs/kinds/kinds.h"
#include "jobs/kinds/shred_findings.h"

static status admit(const workspace *space, const request *order, error *err)
{
    return hold_check(space, order->tenants.at[0], err);
}

static status advance(task *work, erasure_state wanted, erasure *result, error *err)
{
    static const char *const NAMES[] = {"scheduled", "cancelled", "destroyed"};

    PASS(order_advance(work->space, work->record, wanted, result, err));
    json_object_set_new(work->memo, "erasure",
                        json_pack("{s:s, s:o, s:o}", "state", NAMES[result->state], "due_at",
                                  json_time(result->due_us), "destroyed_at",
                                  json_time(result->destroyed_us)));
    if (result->state == ERASURE_CANCELLED) {
        work->exit.ends_as = JOB_CANCELLED;
    }
    return ST_OK;
}

static status schedule(task *work, error *err)
{
    erasure result;
    PASS(advance(work, ERASURE_SCHEDULED, &result, err));
    if (result.state == ERASURE_CANCELLED) {
        return ST_OK;
    }
    return control_cancel_others(work->space, work->record, err);
}

static status destroy(task *work, error *err)
{
    erasure result;
    PASS(advance(work, ERASURE_DESTROYED, &result, err));
    if (result.state == ERASURE_SCHEDULED) {
        int64_t now_us = 0;
        PASS(work->space->ring->now(work->space->ring, &now_us, err));
        work->exit = (task_exit){.step = "destroy", .wait_us = result.due_us - now_us};
    }
    return ST_OK;
}

static status cancel(const workspace *space, const job *record, error *err)
{
    erasure result;
    PASS(order_advance(space, record, ERASURE_CANCELLED, &result, err));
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
    if (seen->key == NULL) {
        choice->action = SWEEP_MENTION;
    } else if (!step_concerns(work, seen->key)) {
        choice->action = SWEEP_SKIP;
    } else if (seen->key->state != KEY_DESTROYED && !work->dry) {
        choice->action = SWEEP_REPORT;
        (void)snprintf(choice->problem, sizeof choice->problem, "is under a key that still exists");
    } else {
        choice->action = work->order->purge ? SWEEP_DELETE : SWEEP_KEEP;
    }
}

static const sweeper INSPECT = {.decide = decide, .sees_versions = true};

/* The sources come after the keys, so that no fault of theirs can hold up an erasure. */
static status check(task *work, error *err)
{
    return work->dry ? sweep_prepare(work, &INSPECT, err) : ST_OK;
}

static status check_sources(task *work, error *err)
{
    return findings_prepare(work, &INSPECT, err);
}

/* The live KEK would open the shredded key in an old dump, so it has to go too. */
static bool keeps_tenant(const task *work)
{
    return work->order->key_name != NULL;
}

/* This job counts items. A damaged key shows when the receipt finds its KEK still there. */
static status rewrap_survivors(task *work, const names *tenants, error *err)
{
    const status result = step_rewrap_deks(work, tenants, err);
    tally_clear(&work->sum);
    return result;
}

static bool backs_up_survivors(const task *work)
{
    return keeps_tenant(work) && step_has_backup(work);
}

static status issue_receipt(task *work, error *err)
{
    erasure result;
    AUTO(json_t) findings = NULL;
    AUTO(json_t) statement = NULL;
    PASS(advance(work, ERASURE_DESTROYED, &result, err));
    if (result.state != ERASURE_DESTROYED) {
        work->exit = (task_exit){.step = "schedule", .starts_over = true};
        return ST_OK;
    }
    PASS(findings_gather(work, &findings, err));
    PASS(receipt_issue(work->space, work->record, &result, findings, &statement, err));

    const uint64_t plaintext = (uint64_t)json_get_number(findings, "plaintext_items");
    if (plaintext > 0) {
        tally_note(&work->sum, "%s item%s never encrypted, and can still be read",
                   text_count(plaintext).text, plaintext == 1 ? " was" : "s were");
    }
    tally_note(&work->sum, "%s", json_get_text(statement, "meaning"));
    if (json_get_number(statement, "keys_recreated") > 0) {
        work->exit.ends_as = JOB_INCOMPLETE;
        tally_note(&work->sum, "the application has recreated a key; stop that, and shred again");
    }
    if (json_array_size(json_object_get(findings, "sources_not_checked")) > 0) {
        work->exit.ends_as = JOB_INCOMPLETE;
    }
    return ST_OK;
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
    const int64_t delay_us = work->order->now ? 0 : work->space->shred_after_us;
    tally_note(&work->sum, "would destroy keys of %s %s%s, and so make %s item%s (%s) unreadable",
               tenants->at[0], delay_us > 0 ? "after " : "at once",
               delay_us > 0 ? duration_format(delay_us).text : "",
               text_count((uint64_t)lost.items).text, text_plural((uint64_t)lost.items),
               text_bytes((uint64_t)lost.bytes).text);
    return ST_OK;
}

/* new-kek is run again by a retry: after a restore, the key that it made may be gone. */
static const job_step STEPS[] = {
    {"check", .once = check},
    {"schedule", .once = schedule},
    {"destroy", .once = destroy},
    {"new-kek", .each = step_add_keks, .applies = keeps_tenant},
    {"rewrap", .each = rewrap_survivors, .applies = keeps_tenant},
    {"after-new-key", .once = step_back_up, .applies = backs_up_survivors},
    {"drop-old-keys", .each = step_drop_keks, .applies = keeps_tenant},
    {"check-sources", .once = check_sources},
    {"inspect", .sweep = &INSPECT},
    {"receipt", .once = issue_receipt, .preview = preview_loss},
};

const job_kind SHRED = {
    .name = "shred",
    .use = USE_SHRED,
    .features = TAKES_TENANT | TAKES_KEY | ERASES | DESTROYS_KEYS,
    .noun = "item",
    .verb = "deleted",
    .current_word = "no longer open",
    .steps = STEPS,
    .step_count = COUNT_OF(STEPS),
    .admit = admit,
    .cancel = cancel,
};
