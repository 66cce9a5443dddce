#include "jobs/kinds/proof.h"

#include <string.h>

#include "base/clock.h"
#include "jobs/kinds/candidates.h"
#include "jobs/kinds/kinds.h"
#include "jobs/safeguards.h"
#include "jobs/sources.h"
#include "jobs/sweep.h"

/* How long one batch of tenants waits, in all, for open writes to end. */
#define OPEN_WRITE_GRACE_US (3 * SECOND_US)

static bool is_old(const task *work, const data_key *key)
{
    return (key->state == KEY_SUPERSEDED || key->state == KEY_RETIRED) && step_concerns(work, key);
}

/* Without a source, only the secrets' table or the operator can speak for a key. */
static bool can_be_proven(const task *work, const data_key *key)
{
    return work->space->source_count > 0 || key->purpose == PURPOSE_SECRET ||
           key->copies != COPIES_NONE;
}

bool proof_wants(const task *work, const data_key *key)
{
    return is_old(work, key) && can_be_proven(work, key);
}

void proof_note_obstacle(task *work, const data_key *key)
{
    if (!is_old(work, key)) {
        return;
    }
    if (!can_be_proven(work, key)) {
        tally_note(&work->sum, "the config has no source, so keys that may be in one are left");
    } else if (key->copies == COPIES_OUTSIDE) {
        tally_note(&work->sum, "a key with copies outside every source is kept until they are "
                               "rewritten, and `keyturn copies rewritten` has stated so");
    }
}

static int64_t scan_us_of(const task *work)
{
    return json_get_number(work->memo, "scan_at");
}

/* The DEKs that an old KEK wraps stand in the census as items under it would. */
static void count_children(task *work, const data_key *key)
{
    for (int64_t i = 0; i < key->child_count; i++) {
        tally_count(&work->sum, CENSUS_WRAPPED_KEYS, key->tenant, key, NULL, 0);
    }
}

typedef struct {
    task *work;
    json_t *cutoffs; /* each tenant's latest that the scan can speak for */
} cutoff_survey;

static status gather_cutoffs(void *self, const key_list *page, error *err)
{
    (void)err;
    const cutoff_survey *survey = self;
    for (size_t i = 0; i < page->count; i++) {
        const data_key *key = page->at[i];
        if (proof_wants(survey->work, key) && key->cutoff_us < scan_us_of(survey->work) &&
            key->cutoff_us > json_get_number(survey->cutoffs, key->tenant)) {
            json_object_set_new(survey->cutoffs, key->tenant, json_integer(key->cutoff_us));
        }
        if (proof_wants(survey->work, key) && key->child_count > 0) {
            count_children(survey->work, key);
        }
    }
    return ST_OK;
}

/* Ages are compared, not times, since the source's clock is not the keyring's. */
static status find_old_write(task *work, source *store, const char *tenant,
                             int64_t cutoff_steady_us, int64_t give_up_us, open_write *oldest,
                             error *err)
{
    for (;;) {
        const int64_t cutoff_age_us = clock_steady_us() - cutoff_steady_us;
        PASS(task_proceed(work, err));
        PASS(source_open_write(store, tenant, oldest, err));
        oldest->found = oldest->found && oldest->age_us >= cutoff_age_us;
        if (!oldest->found || clock_steady_us() > give_up_us) {
            return ST_OK;
        }
        PASS(task_sleep(work, 100 * MILLISECOND_US, err));
    }
}

static status check_source(task *work, source *store, json_t *cutoffs, error *err)
{
    int64_t now_us = 0;
    PASS(work->space->ring->now(work->space->ring, &now_us, err));
    const int64_t steady_us = clock_steady_us();
    const char *name = source_describe(store)->name;

    const char *tenant = NULL;
    json_t *cutoff = NULL;
    int64_t clear_until_us = INT64_MIN; /* no open write began before this, whoever asks */
    json_object_foreach (cutoffs, tenant, cutoff) {
        if (json_integer_value(cutoff) <= clear_until_us) {
            continue;
        }
        open_write oldest = {0};
        PASS(find_old_write(work, store, tenant, steady_us - (now_us - json_integer_value(cutoff)),
                            steady_us + OPEN_WRITE_GRACE_US, &oldest, err));
        if (oldest.found) {
            AUTO(char) problem =
                string_format("has been open for %s, since before the key's cutoff",
                              duration_format(oldest.age_us).text);
            tally_fail(&work->sum, name, tenant, oldest.what, problem);
            tally_count(&work->sum, name, tenant, NULL, CENSUS_UNREADABLE, 0);
        } else if (source_describe(store)->shares_open_writes) {
            /* It was asked after now_us, so what it saw had begun no earlier than this. */
            clear_until_us = MAX_OF(json_integer_value(cutoff), now_us - oldest.age_us);
        }
    }
    return ST_OK;
}

status proof_check_open_writes(task *work, const names *tenants, error *err)
{
    AUTO(json_t) cutoffs = json_object();
    PASS(keyring_each_page(work->space->ring, proof_query(tenants), gather_cutoffs,
                           &(cutoff_survey){work, cutoffs}, err));

    const char *name = NULL;
    json_t *location = NULL;
    json_object_foreach (sweep_sources(work), name, location) {
        source *store = NULL;
        PASS(sweep_source(work, name, &store, err));
        PASS(check_source(work, store, cutoffs, err));
    }
    return ST_OK;
}

/* What the scan says of one batch of tenants. Each member is an object used as a set. */
typedef struct {
    task *work;
    json_t *candidates;
    json_t *used_keys;
    json_t *unsure_tenants;
} evidence;

static evidence evidence_from(task *work, const tally *scan)
{
    const evidence facts = {work, json_object(), json_object(), json_object()};
    for (size_t i = 0; i < scan->census_count; i++) {
        const census_line *line = &scan->census[i];
        if (strcmp(line->key.text, CENSUS_UNREADABLE) == 0) {
            json_object_set_new(facts.unsure_tenants, line->tenant, json_true());
        } else {
            json_object_set_new(facts.used_keys, line->key.text, json_true());
        }
    }
    return facts;
}

static void evidence_clear(evidence *facts)
{
    json_decref(facts->candidates);
    json_decref(facts->used_keys);
    json_decref(facts->unsure_tenants);
}

static bool is_in(const json_t *set, const data_key *key)
{
    return json_get_flag(set, key_id_format(&key->id).text);
}

static bool is_unused(const evidence *facts, const data_key *key)
{
    return key->child_count == 0 && key->copies != COPIES_OUTSIDE &&
           !is_in(facts->used_keys, key) && !json_get_flag(facts->unsure_tenants, key->tenant);
}

static status settle_page(void *self, const key_list *page, error *err)
{
    const evidence *facts = self;
    const workspace *space = facts->work->space;

    SCOPED(key_refs) unused = {0};
    for (size_t i = 0; i < page->count; i++) {
        const data_key *key = page->at[i];
        if (key->state == KEY_RETIRED && is_in(facts->used_keys, key)) {
            PASS(space->ring->revive(space->ring, key, err));
        } else if (is_in(facts->candidates, key) && is_unused(facts, key)) {
            key_refs_add(&unused, key);
        }
    }
    const unused_proof proof = {&unused, scan_us_of(facts->work),
                                safeguards_of(space, facts->work->memo).retire_after_us};
    PASS(task_proceed(facts->work, err));
    return space->ring->retire(space->ring, &proof, err);
}

static status refresh_page(void *self, const key_list *page, error *err)
{
    const evidence *facts = self;
    SCOPED(key_refs) chosen = {0};
    for (size_t i = 0; i < page->count; i++) {
        if (is_in(facts->candidates, page->at[i])) {
            key_refs_add(&chosen, page->at[i]);
        }
    }
    return candidates_store(facts->work, &chosen, err);
}

status proof_settle(task *work, const names *tenants, error *err)
{
    /* Someone with another config may have recorded a source while the scan ran. */
    PASS(sources_require_all(work->space, sweep_sources(work), err));

    SCOPED(tally) scan = {0};
    PASS(tally_load_census(work->space->ledger, work->record->id, tenants, &scan, err));
    SCOPED(evidence) facts = evidence_from(work, &scan);
    PASS(candidates_load(work, tenants, facts.candidates, err));

    /* A new round empties the census, so what was just read counts only if none has begun. */
    AUTO(job) now = NULL;
    PASS(job_load(work->space->ledger, work->record->id, &now, err));
    if (now->round != work->record->round || job_state_is_final(now->state)) {
        return FAIL(err, ST_STOPPED, "the job has moved on");
    }

    const key_query query = proof_query(tenants);
    PASS(keyring_each_page(work->space->ring, query, settle_page, &facts, err));
    return keyring_each_page(work->space->ring, query, refresh_page, &facts, err);
}

static const char *fate_of(const evidence *facts, const data_key *key)
{
    const int64_t due_us = key->retired_us + facts->work->space->retire_after_us;
    if (!is_unused(facts, key)) {
        return "keep";
    }
    if (key->cutoff_us >= scan_us_of(facts->work)) {
        return "wait for the cutoff of";
    }
    if (key->state == KEY_SUPERSEDED) {
        return "retire";
    }
    return due_us < scan_us_of(facts->work) ? "destroy" : "wait to destroy";
}

static status preview_page(void *self, const key_list *page, error *err)
{
    (void)err;
    const evidence *facts = self;
    for (size_t i = 0; i < page->count; i++) {
        const data_key *key = page->at[i];
        if (proof_wants(facts->work, key)) {
            AUTO(char) title = data_key_title(key);
            tally_note(&facts->work->sum, "would %s %s%s", fate_of(facts, key), title,
                       key->copies == COPIES_OUTSIDE ? ", which has outside copies" : "");
        }
        proof_note_obstacle(facts->work, key);
    }
    return ST_OK;
}

status proof_preview(task *work, const names *tenants, error *err)
{
    SCOPED(evidence) facts = evidence_from(work, &work->sum);
    return keyring_each_page(work->space->ring, proof_query(tenants), preview_page, &facts, err);
}
