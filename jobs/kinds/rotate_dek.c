/* rotate-dek: a new version of each DEK, and one pass that moves every item to it. */
#include "base/clock.h"
#include "jobs/kinds/kinds.h"
#include "jobs/sources.h"
#include "jobs/sweep.h"
#include "jobs/usage.h"

enum {
    TENANTS_PER_PAGE = 2000
};

/* A wait that is no longer than this is not worth ending --run for. */
#define LONGEST_NAP_US MINUTE_US

static bool concerns(const task *work, const data_key *key)
{
    return step_concerns(work, key) && (!work->order->only_due || key->max_age_us > 0);
}

static void decide(const task *work, const sighting *seen, decision *choice)
{
    if (seen->key == NULL || !concerns(work, seen->key)) {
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
    return work->dry ? ST_OK : sources_mark_all(work->space, err);
}

static bool wants_keys(const task *work)
{
    return !work->order->sweep_only;
}

static bool is_old_enough(const task *work, const data_key *key, int64_t now_us)
{
    if (work->order->only_due &&
        (key->max_age_us == 0 || now_us - key->created_us < key->max_age_us)) {
        return false;
    }
    return !key->erased &&
           (work->order->older_than_seconds == 0 ||
            (now_us - key->created_us) / SECOND_US >= work->order->older_than_seconds);
}

typedef struct {
    task *work;
    int64_t now_us;
} key_picker;

static status add_old_of_page(void *self, const key_list *page, error *err)
{
    const key_picker *picker = self;
    const task *work = picker->work;
    AUTO(json_t) by_name = json_object();
    for (size_t i = 0; i < page->count; i++) {
        const data_key *key = page->at[i];
        if (!is_old_enough(work, key, picker->now_us)) {
            continue;
        }
        if (json_object_get(by_name, key->name) == NULL) {
            json_object_set_new(by_name, key->name, json_array());
        }
        json_array_append_new(json_object_get(by_name, key->name), json_string(key->tenant));
    }

    const char *name = NULL;
    json_t *owners = NULL;
    json_object_foreach (by_name, name, owners) {
        SCOPED(names) tenants = {0};
        for (size_t i = 0; i < json_array_size(owners); i++) {
            names_add(&tenants, json_string_value(json_array_get(owners, i)));
        }
        keyring *ring = work->space->ring;
        PASS(ring->add(ring, &(key_order){LEVEL_DEK, work->order->id, &tenants, name}, err));
        PASS(task_proceed(picker->work, err));
    }
    return ST_OK;
}

static status visit_active_keys(task *work, const names *tenants,
                                status (*visit)(void *picker, const key_list *page, error *err),
                                error *err)
{
    keyring *ring = work->space->ring;
    const key_query query = {tenants, .name = work->order->key_name, .only_active = true};
    key_picker picker = {.work = work};
    PASS(ring->now(ring, &picker.now_us, err));
    return keyring_each_page(ring, query, visit, &picker, err);
}

static status add_deks(task *work, const names *tenants, error *err)
{
    keyring *ring = work->space->ring;
    if (work->order->older_than_seconds > 0 || work->order->only_due) {
        return visit_active_keys(work, tenants, add_old_of_page, err);
    }
    return ring->add(ring, &(key_order){LEVEL_DEK, work->order->id, tenants, work->order->key_name},
                     err);
}

static status note_new_versions(void *self, const key_list *page, error *err)
{
    (void)err;
    const key_picker *picker = self;
    for (size_t i = 0; i < page->count; i++) {
        if (is_old_enough(picker->work, page->at[i], picker->now_us)) {
            AUTO(char) title = data_key_title(page->at[i]);
            tally_note(&picker->work->sum, "would supersede %s", title);
        }
    }
    return ST_OK;
}

static status preview_deks(task *work, const names *tenants, error *err)
{
    return visit_active_keys(work, tenants, note_new_versions, err);
}

static bool sweeps_only(const task *work)
{
    return work->order->sweep_only;
}

static status raise_cutoff(void *self, const key_list *page, error *err)
{
    (void)err;
    int64_t *cutoff_us = self;
    for (size_t i = 0; i < page->count; i++) {
        if (page->at[i]->state == KEY_SUPERSEDED && !page->at[i]->erased) {
            *cutoff_us = MAX_OF(*cutoff_us, page->at[i]->cutoff_us);
        }
    }
    return ST_OK;
}

/* It waits only once: a key that is handed out again and again must not put the sweep off. */
static status await_cutoff(task *work, error *err)
{
    keyring *ring = work->space->ring;
    int64_t cutoff_us = 0;
    AUTO(char) from = string_copy("");
    do {
        SCOPED(names) page = {0};
        const tenant_query range = {.from = from, .limit = TENANTS_PER_PAGE + 1};
        PASS(task_proceed(work, err));
        PASS(task_tenants(work, &range, &page, err));
        free(from);
        from = page.count > TENANTS_PER_PAGE ? page.at[--page.count] : NULL;
        PASS(keyring_each_page(ring, (key_query){&page, .name = work->order->key_name},
                               raise_cutoff, &cutoff_us, err));
    } while (from != NULL);

    int64_t now_us = 0;
    PASS(ring->now(ring, &now_us, err));
    work->exit.wait_us = MAX_OF(cutoff_us - now_us + 1, 0);
    return ST_OK;
}

static bool has_slow_readers(const task *work)
{
    return work->space->ring->traits.rewrite_delay_us > 0 && is_eager(work) && !work->offline;
}

static status await_readers(task *work, error *err)
{
    const int64_t delay_us = work->space->ring->traits.rewrite_delay_us;
    if (delay_us <= LONGEST_NAP_US) {
        return task_sleep(work, delay_us, err);
    }
    work->exit.wait_us = delay_us;
    return ST_OK;
}

static status finish(task *work, const names *tenants, error *err)
{
    return step_finish(work, ENDING_ROTATION, tenants, err);
}

static const job_step STEPS[] = {
    {"check", .once = check},
    {"new-keys", .each = add_deks, .preview = preview_deks, .applies = wants_keys, .isolates = true,
     .makes_keys = true},
    {"await-cutoff", .once = await_cutoff, .applies = sweeps_only},
    {"after-new-key", .once = step_back_up, .applies = step_has_backup},
    {"await-readers", .once = await_readers, .applies = has_slow_readers},
    {"rewrite", .sweep = &REWRITE, .applies = is_eager},
    {"finish", .each = finish, .preview = finish, .applies = step_has_finish},
    {"count", .each = usage_publish, .applies = is_eager},
};

const job_kind ROTATE_DEK = {
    .name = "rotate-dek",
    .use = USE_ROTATE_DEK,
    .features = TAKES_TENANT | TAKES_MANY | TAKES_KEY | TAKES_LAZY | READS_SOURCES,
    .noun = "item",
    .verb = "rewritten",
    .current_word = "already current",
    .steps = STEPS,
    .step_count = COUNT_OF(STEPS),
};
