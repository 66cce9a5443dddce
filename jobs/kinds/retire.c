/*
 * retire: chooses the old DEKs, waits for their cutoff, scans, and retires those that it can prove
 * unused. Then it waits for retire_after and goes round again, to destroy them.
 */
#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"
#include "jobs/kinds/candidates.h"
#include "jobs/kinds/kinds.h"
#include "jobs/kinds/proof.h"
#include "jobs/safeguards.h"
#include "jobs/sources.h"
#include "jobs/sweep.h"
#include "jobs/usage.h"
#include "kms/catalog.h"

/* This only names items for the operator. The proof rests on the census, which counts them all. */
static void decide(const task *work, const sighting *seen, decision *choice)
{
    const data_key *key = seen->key;
    if (key == NULL) {
        return;
    }
    choice->action = SWEEP_KEEP;
    if (proof_wants(work, key) && key->superseded_us <= json_get_number(work->memo, "chosen_at")) {
        AUTO(char) title = data_key_title(key);
        choice->action = SWEEP_REPORT;
        (void)snprintf(choice->problem, sizeof choice->problem, "is still under %s", title);
    }
}

static const sweeper SCAN = {.decide = decide, .sees_versions = true, .is_proof = true};

static status admit(const workspace *space, const request *order, error *err)
{
    (void)order;
    bool has_work = space->source_count > 0;
    PASS(has_work ? ST_OK : catalog_has_keys_apart(space->keeper, &has_work, err));
    if (!has_work) {
        return FAIL_HINT(err, ST_REFUSED, "add a [source] for every place that holds items",
                         "the config has no source, so no scan can show that a key is unused");
    }
    return ST_OK;
}

static status stamp(task *work, const char *name, error *err)
{
    int64_t now_us = 0;
    PASS(work->space->ring->now(work->space->ring, &now_us, err));
    json_object_set_new(work->memo, name, json_integer(now_us));
    return ST_OK;
}

static status check_sources(task *work, error *err)
{
    PASS(sweep_prepare(work, &SCAN, err));
    PASS(admit(work->space, work->order, err));
    return stamp(work, "scan_at", err);
}

static status check(task *work, error *err)
{
    PASS(step_check_root(work, err));
    PASS(check_sources(work, err));
    return stamp(work, "chosen_at", err);
}

static status choose_page(void *self, const key_list *page, error *err)
{
    task *work = self;
    SCOPED(key_refs) chosen = {0};
    for (size_t i = 0; i < page->count; i++) {
        if (proof_wants(work, page->at[i])) {
            key_refs_add(&chosen, page->at[i]);
        }
        proof_note_obstacle(work, page->at[i]);
    }
    return candidates_store(work, &chosen, err);
}

static status choose(task *work, const names *tenants, error *err)
{
    keyring *ring = work->space->ring;
    PASS(ring->notice != NULL ? ring->notice(ring, tenants, err) : ST_OK);
    return keyring_each_page(ring, proof_query(tenants), choose_page, work, err);
}

static bool has_copies(const task *work)
{
    return work->space->ring->drop_copies != NULL;
}

static void note_copies(task *work, const copy_removal *removal, bool is_scheduled, int64_t due_us)
{
    static const char COPIES[] = "copies of keys under former roots";

    if (removal->held > 0) {
        tally_note(&work->sum, "%s stay for tenants under a legal hold", COPIES);
    }
    if (removal->copies == 0) {
        return;
    }
    if (is_scheduled) {
        tally_note(&work->sum, "%s stay, since no schedule removes them", COPIES);
    } else if (due_us != 0) {
        tally_note(&work->sum, "%s stay for retire_after; run retire again after %s", COPIES,
                   clock_format(due_us).text);
    } else {
        tally_note(&work->sum, "%s %s removed", COPIES, work->dry ? "would be" : "were");
    }
}

/* No scan shows whether the application has the new root yet, so it gets time, and a person asks.
 */
static status drop_copies(task *work, const names *tenants, error *err)
{
    keyring *ring = work->space->ring;
    SCOPED(parent_list) history = {0};
    int64_t now_us = 0;
    PASS(ring->parents(ring, LEVEL_INTERMEDIATE, NULL, &history, err));
    PASS(ring->now(ring, &now_us, err));
    if (history.count == 0) {
        return ST_OK;
    }
    const int64_t due_us = history.at[history.count - 1].created_us +
                           safeguards_of(work->space, work->memo).retire_after_us;
    const bool is_early = now_us < due_us;
    const bool is_scheduled = !work->dry && text_starts_with(work->record->actor, SCHEDULE_ACTOR);

    copy_removal removal = {.only_counts = work->dry || is_early || is_scheduled};
    PASS(ring->drop_copies(ring, tenants, &removal, err));
    note_copies(work, &removal, is_scheduled, is_early ? due_us : 0);
    return ST_OK;
}

static void note_progress(task *work, const candidate_summary *summary)
{
    if (summary->destroyed > 0) {
        tally_note(&work->sum, "%" PRId64 " key%s destroyed", summary->destroyed,
                   text_plural((uint64_t)summary->destroyed));
    }
    if (summary->retired > 0) {
        tally_note(&work->sum, "%" PRId64 " key%s retired, to be destroyed after another scan",
                   summary->retired, text_plural((uint64_t)summary->retired));
    }
}

static status wait_for_scan(task *work, error *err)
{
    candidate_summary summary;
    int64_t now_us = 0;
    PASS(candidates_summarise(work, &summary, err));
    PASS(work->space->ring->now(work->space->ring, &now_us, err));

    if (summary.superseded + summary.retired == 0) {
        work->exit.ends_as = JOB_DONE;
        if (summary.destroyed == 0) {
            tally_note(&work->sum, "there is no old key %s",
                       work->space->source_count > 0 ? "to retire"
                                                     : "that can be retired without a source");
        }
    } else if (summary.scan_due_us >= now_us) {
        work->exit = (task_exit){.step = "wait", .wait_us = summary.scan_due_us - now_us + 1};
        if (summary.superseded > 0) {
            tally_note(&work->sum,
                       "someone may still hold an old key, so the scan waits for its cutoff");
        }
    }
    note_progress(work, &summary);
    return ST_OK;
}

static status begin_scan(task *work, error *err)
{
    work->exit.starts_over = true;
    return check_sources(work, err);
}

static status conclude(task *work, error *err)
{
    candidate_summary summary;
    PASS(candidates_summarise(work, &summary, err));
    note_progress(work, &summary);

    const status verdict = candidates_explain(work, err);
    work->exit = (task_exit){.step = "wait"};
    if (verdict == ST_REFUSED) {
        work->exit.ends_as = JOB_INCOMPLETE;
    }
    return verdict;
}

typedef struct {
    const task *work;
    names *found;
} tenant_search;

static status find_owners(void *self, const key_list *page, error *err)
{
    (void)err;
    const tenant_search *search = self;
    for (size_t i = 0; i < page->count; i++) {
        if (proof_wants(search->work, page->at[i])) {
            names_add(search->found, page->at[i]->tenant);
        }
    }
    names_sort(search->found);
    return ST_OK;
}

/* Tenants with no old key are not scanned. */
static status tenants_to_scan(const task *work, const tenant_query *range, names *found, error *err)
{
    if (!work->dry) {
        return candidates_tenants(work, range, found, err);
    }
    return keyring_each_page(work->space->ring, proof_query(range->among), find_owners,
                             &(tenant_search){work, found}, err);
}

static const job_step STEPS[] = {
    {"check", .once = check},
    {"forget", .once = candidates_drop},
    {"drop-copies", .each = drop_copies, .preview = drop_copies, .applies = has_copies},
    {"choose", .each = choose},
    {"wait", .once = wait_for_scan},
    {"begin", .once = begin_scan},
    {"open-writes", .each = proof_check_open_writes, .tenants = tenants_to_scan},
    {"scan", .sweep = &SCAN, .tenants = tenants_to_scan},
    {"count", .each = usage_publish, .tenants = tenants_to_scan},
    {"settle", .each = proof_settle, .preview = proof_preview, .tenants = tenants_to_scan},
    {"conclude", .once = conclude},
};

const job_kind RETIRE = {
    .name = "retire",
    .use = USE_RETIRE,
    .features = TAKES_TENANT | TAKES_MANY | TAKES_KEY | DESTROYS_KEYS | READS_SOURCES,
    .noun = "item",
    .current_word = "under other keys",
    .steps = STEPS,
    .step_count = COUNT_OF(STEPS),
    .admit = admit,
};
