#include "jobs/sweep_visitor.h"

#include "base/crash.h"
#include "kms/recoder.h"

struct sweep_visit {
    task *work;
    const sweeper *rules;
    const source_info *source;
    const item_list *items;
    finding *findings;
    key_set *keys;
    bool yields;

    names key_ids; /* as text, lent to the source */
    const data_key *last_key;

    recoder **spare;
    size_t spare_count;
    size_t spare_capacity;
};

status sweep_visit_new(task *work, const sweeper *rules, source *store, const item_list *items,
                       sweep_visit **out, error *err)
{
    const format *layout = work->space->layout;
    if (rules->replaces && layout->check_rewrite != NULL) {
        PASS(layout->check_rewrite(layout, work->space->ring, err));
    }
    AUTO(sweep_visit) visit = memory_new(1, sizeof *visit);
    *visit = (sweep_visit){
        .work = work,
        .rules = rules,
        .source = source_describe(store),
        .items = items,
        .findings = memory_new(items->count, sizeof(finding)),
    };

    const bool with_material = rules->reads_content && !work->dry;
    PASS(key_set_load_for(work->space->ring, layout, items, with_material, &visit->keys, err));
    *out = TAKE(visit);
    return ST_OK;
}

void sweep_visit_free(sweep_visit *visit)
{
    for (size_t i = 0; i < visit->spare_count; i++) {
        recoder_free(visit->spare[i]);
    }
    if (visit->keys != NULL) {
        key_set_free(visit->keys);
    }
    names_clear(&visit->key_ids);
    free(visit->spare);
    free(visit->findings);
    free(visit);
}

const finding *sweep_visit_finding(const sweep_visit *visit, size_t index)
{
    return &visit->findings[index];
}

static const char *lend_key_id(sweep_visit *visit, const data_key *key)
{
    names *ids = &visit->key_ids;
    if (key != visit->last_key) {
        visit->last_key = key;
        AUTO(char) text = data_key_id_text(key);
        names_add(ids, text);
    }
    return ids->at[ids->count - 1];
}

/* A key that cannot be used fails the item, not the job. */
static status use_key(sweep_visit *visit, const data_key *key, error *err)
{
    const status result = key != NULL ? key_set_use(visit->keys, key, err) : ST_OK;
    return result == ST_NOT_FOUND ? ST_CORRUPT : result;
}

static bool skip_if_erased(sweep_visit *visit, const data_key *key, finding *found)
{
    if (key == NULL || !key->erased) {
        return false;
    }
    tally_note(&visit->work->sum, "left out %s/%s, which is %s", key->tenant, key->name,
               key->state == KEY_DESTROYED ? "shredded" : "scheduled to be shredded");
    found->action = SWEEP_SKIP;
    return true;
}

static void release(void *self, void *stream)
{
    sweep_visit *visit = self;
    visit->spare =
        memory_grow(visit->spare, visit->spare_count, &visit->spare_capacity, sizeof(recoder *));
    visit->spare[visit->spare_count++] = stream;
}

static status start_stream(sweep_visit *visit, const recoding *change, finding *found,
                           item_plan *plan, error *err)
{
    AUTO(recoder) coder = visit->spare_count > 0 ? visit->spare[--visit->spare_count]
                                                 : recoder_new(visit->work->space->layout);
    forecast result;
    PASS(recoder_start(coder, change, &result, err));
    if (result.attributes.count > 0 && !visit->source->keeps_attributes) {
        return FAIL(err, ST_CORRUPT, "needs metadata, which this kind of source cannot keep");
    }
    found->new_size = result.size;
    *plan = (item_plan){.action = PLAN_READ, .stream = TAKE(coder)};
    if (change->to != NULL) {
        plan->action = PLAN_REPLACE;
        plan->new_size = result.size;
        plan->key_id = lend_key_id(visit, change->to);
        plan->attributes = result.attributes;
        plan->needs_rehearsal = result.needs_rehearsal;
    }
    return ST_OK;
}

static status plan_stream(sweep_visit *visit, const item_view *view, const char *key_name,
                          finding *found, item_plan *plan, error *err)
{
    if (skip_if_erased(visit, found->from, found) || visit->work->dry) {
        return ST_OK;
    }
    if (found->action == SWEEP_REWRITE) {
        PASS(key_set_active(visit->keys, view->tenant, key_name, &found->to, err));
        if (found->to == NULL) {
            return FAIL(err, ST_CORRUPT, "the tenant has no active key \"%s\"", key_name);
        }
        if (skip_if_erased(visit, found->to, found)) {
            return ST_OK;
        }
        if (found->from == NULL && data_key_check_use(found->to, GRANT_ENCRYPT, err) != ST_OK) {
            return ST_CORRUPT;
        }
    }
    PASS(use_key(visit, found->from, err));
    PASS(use_key(visit, found->to, err));

    const recoding change = {.item = *view, .from = found->from, .to = found->to};
    return start_stream(visit, &change, found, plan, err);
}

static status proceed(void *self, error *err)
{
    const sweep_visit *visit = self;
    const rate_caps caps = task_caps(visit->work);
    if (visit->yields && (caps.items > 0 || caps.bytes > 0)) {
        return FAIL(err, ST_STOPPED, "the job has been capped");
    }
    return task_proceed(visit->work, err);
}

static status recognises(void *self, const item *subject, span head, bool *is_known, error *err)
{
    const sweep_visit *visit = self;
    const item_view view = item_view_of(subject, head);
    return key_set_recognises(visit->keys, visit->work->space->layout, &view, is_known, err);
}

static bool accepts_plaintext(const sweep_visit *visit)
{
    return visit->source->allows_plaintext &&
           !(visit->rules->is_proof && visit->work->space->layout->may_pass_for_plaintext);
}

static status look(void *self, item *subject, span head, item_plan *plan, error *err)
{
    sweep_visit *visit = self;
    task *work = visit->work;
    finding *found = &visit->findings[subject - visit->items->at];
    PASS(proceed(visit, err));
    PASS(task_pace(work, (amount){.items = 1}, err));
    if (work->hold != NULL) {
        work->hold->items_done++;
    }

    content seen;
    const item_view view = item_view_of(subject, head);
    PASS(key_set_identify(visit->keys, work->space->layout, &view, accepts_plaintext(visit), &seen,
                          err));
    *found = (finding){.content = seen.kind, .action = SWEEP_SKIP, .from = seen.key};
    found->rival = visit->rules->is_proof ? seen.rival : NULL;
    if (seen.kind == CONTENT_UNREADABLE) {
        return FAIL(err, ST_CORRUPT, "%s", seen.problem);
    }
    if (seen.kind == CONTENT_EMPTY) {
        return ST_OK;
    }

    decision choice = {.action = SWEEP_SKIP};
    visit->rules->decide(work, &(sighting){visit->source, subject, seen.key}, &choice);
    found->action = choice.action;
    if (choice.action == SWEEP_REPORT) {
        return FAIL(err, ST_CORRUPT, "%s", choice.problem);
    }
    if (choice.action == SWEEP_VERIFY || choice.action == SWEEP_REWRITE) {
        return plan_stream(visit, &view, choice.key_name, found, plan, err);
    }
    plan->action = choice.action == SWEEP_DELETE && !work->dry ? PLAN_DELETE : PLAN_LEAVE;
    return ST_OK;
}

static status feed(void *self, void *stream, span bytes, bool last, sink out, error *err)
{
    sweep_visit *visit = self;
    PASS(proceed(visit, err));
    PASS(task_pace(visit->work, (amount){.bytes = (int64_t)bytes.size}, err));
    visit->work->hold->bytes_done += (int64_t)bytes.size;
    if (last) {
        CRASH_POINT("sweep:item-read");
    }
    return recoder_feed(stream, bytes, last, out, err);
}

static attribute_list rewind_stream(void *self, void *stream)
{
    (void)self;
    return recoder_rewind(stream);
}

visitor sweep_visit_guest(sweep_visit *visit, bool yields)
{
    const size_t head_size = visit->work->space->layout->head_size;
    visit->yields = yields;
    return (visitor){
        .look = look,
        .feed = feed,
        .release = release,
        .proceed = proceed,
        .self = visit,
        .recognises = recognises,
        .heads_only = (!visit->rules->reads_content || visit->work->dry) && head_size == 0,
        .offline = visit->work->offline,
        .head_size = head_size,
        .rewind = rewind_stream,
    };
}
