#include "worker/fetch.h"

#include <string.h>

#include "base/clock.h"
#include "jobs/shard.h"
#include "jobs/sources.h"
#include "kms/escrow.h"
#include "kms/key_set.h"
#include "kms/recoder.h"
#include "worker/progress.h"
#include "worker/signals.h"

enum {
    READ_ATTEMPTS = 10
};

#define SHORTEST_RECHECK_US (100 * MILLISECOND_US)

typedef struct {
    bool is_delivered;
    bool is_empty;
    bool lacks_key;
    bool is_refused;
    escrow held; /* used if the format authenticates late */
} fate;

typedef struct {
    const workspace *space;
    const source_info *source;
    const destination *out;
    const item_list *items;
    fate *fates;
    key_set *keys;
    int64_t keys_checked_us;

    progress_bar *bar; /* may be NULL, and then state is unused */
    progress_state *state;
} fetcher;

typedef struct {
    const fetcher *owner;
    fate *outcome;
    const data_key *key; /* NULL for plaintext */
    recoder *coder;
    void *target;
} delivery;

static void fetcher_clear(fetcher *self)
{
    for (size_t i = 0; self->fates != NULL && i < self->items->count; i++) {
        escrow_clear(&self->fates[i].held);
    }
    free(self->fates);
    if (self->keys != NULL) {
        key_set_free(self->keys);
    }
}

static status judge(fetcher *self, const item_view *view, fate *outcome, content *seen, error *err)
{
    PASS(key_set_identify(self->keys, self->space->layout, view, self->source->allows_plaintext,
                          seen, err));
    outcome->is_empty = seen->kind == CONTENT_EMPTY;
    if (seen->kind == CONTENT_UNREADABLE) {
        return FAIL(err, ST_CORRUPT, "%s", seen->problem);
    }
    if (seen->key != NULL && seen->key->purpose != PURPOSE_ENCRYPT) {
        outcome->is_refused = true;
        return FAIL(err, ST_CORRUPT, "is under the key \"%s\", whose purpose is %s, not encrypt",
                    seen->key->name, key_purpose_name(seen->key->purpose));
    }
    const status usable = seen->key != NULL ? key_set_use(self->keys, seen->key, err) : ST_OK;
    outcome->lacks_key = usable == ST_NOT_FOUND;
    return outcome->lacks_key ? ST_CORRUPT : usable;
}

static status recognises(void *context, const item *subject, span head, bool *is_known, error *err)
{
    const fetcher *self = context;
    const item_view view = item_view_of(subject, head);
    return key_set_recognises(self->keys, self->space->layout, &view, is_known, err);
}

static status look(void *context, item *subject, span head, item_plan *plan, error *err)
{
    fetcher *self = context;
    fate *outcome = &self->fates[subject - self->items->at];
    if (outcome->is_delivered) {
        return ST_OK;
    }
    content seen;
    const item_view view = item_view_of(subject, head);
    PASS(judge(self, &view, outcome, &seen, err));

    /* Nothing vouches for an empty item, so it passes only where plaintext does. */
    const bool is_marker =
        subject->name[0] == '\0' || subject->name[strlen(subject->name) - 1] == '/';
    if (outcome->is_empty && (!self->source->allows_plaintext || is_marker)) {
        return ST_OK;
    }

    AUTO(recoder) coder = recoder_new(self->space->layout);
    forecast ignored;
    PASS(recoder_start(coder, &(recoding){.item = view, .from = seen.key}, &ignored, err));

    void *target = NULL;
    PASS(self->out->open(self->out->self, subject, &target, err));
    delivery *stream = memory_new(1, sizeof *stream);
    *stream = (delivery){self, outcome, seen.key, TAKE(coder), target};
    *plan = (item_plan){.action = PLAN_READ, .stream = stream};
    return ST_OK;
}

static status deliver(void *context, span bytes, bool last, error *err)
{
    const delivery *stream = context;
    const destination *out = stream->owner->out;
    PASS(out->write(out->self, stream->target, bytes, last, err));
    stream->outcome->is_delivered = last;
    return ST_OK;
}

static status deliver_when_sound(void *context, span bytes, bool last, error *err)
{
    const delivery *stream = context;
    if (stream->key == NULL || !stream->owner->space->layout->authenticates_late) {
        return deliver(context, bytes, last, err);
    }
    return escrow_write(&stream->outcome->held, bytes, last, (sink){deliver, context}, err);
}

/* A slow reader can keep one item open for hours, and must not outlast a shred. */
static status recheck_key(fetcher *self, const data_key *key, error *err)
{
    if (key == NULL || clock_steady_us() - self->keys_checked_us <
                           MAX_OF(self->space->key_cache_us, SHORTEST_RECHECK_US)) {
        return ST_OK;
    }
    SCOPED(names) one = {0};
    SCOPED(key_list) found = {0};
    names_add(&one, key->tenant);
    PASS(self->space->ring->keys(self->space->ring, &(key_query){&one, key->name, .id = &key->id},
                                 &found, err));
    if (found.count == 0 || found.at[0]->erased) {
        AUTO(char) title = data_key_title(key);
        return FAIL(err, ST_NOT_FOUND, "%s was ordered to be shredded while it was being read",
                    title);
    }
    self->keys_checked_us = clock_steady_us();
    return ST_OK;
}

static status feed(void *context, void *stream, span bytes, bool last, sink ignored, error *err)
{
    (void)ignored;
    fetcher *self = context;
    const delivery *item_stream = stream;
    if (self->bar != NULL) {
        self->state->done.items += last;
        self->state->done.bytes += (int64_t)bytes.size;
        progress_bar_draw(self->bar, self->state);
    }
    PASS(signals_proceed(err));
    PASS(recheck_key(self, item_stream->key, err));
    return recoder_feed(item_stream->coder, bytes, last, (sink){deliver_when_sound, stream}, err);
}

static void release(void *context, void *finished)
{
    const fetcher *self = context;
    delivery *stream = finished;
    self->out->close(self->out->self, stream->target);
    escrow_end_reading(&stream->outcome->held);
    recoder_free(stream->coder);
    free(stream);
}

static status proceed(void *context, error *err)
{
    (void)context;
    return signals_proceed(err);
}

/* Has the items that wait for a second reading visited again. */
static void recall_vouched(const fetcher *self, item_list *items)
{
    for (size_t i = 0; i < items->count; i++) {
        const fate *outcome = &self->fates[i];
        if (items->at[i].outcome == ITEM_LEFT && outcome->held.is_vouched_for &&
            !outcome->is_delivered && !outcome->is_empty) {
            items->at[i].outcome = ITEM_CONFLICT;
        }
    }
}

/* The tenant is checked for each page, so that a long export does not outlast a shred. */
static status fetch_page(fetcher *self, source *store, const char *tenant, item_list *items,
                         error *err)
{
    SCOPED(names) one = {0};
    names_add(&one, tenant);
    self->source = source_describe(store);
    self->items = items;
    self->fates = memory_new(items->count, sizeof(fate));
    PASS(keyring_require_tenants(self->space->ring, &one, TENANTS_USABLE, err));
    self->keys_checked_us = clock_steady_us();
    PASS(key_set_load_for(self->space->ring, self->space->layout, items, true, &self->keys, err));

    const visitor guest = {
        .look = look,
        .feed = feed,
        .release = release,
        .proceed = proceed,
        .self = self,
        .recognises = recognises,
        .head_size = self->space->layout->head_size,
    };
    for (unsigned attempt = 1; attempt <= READ_ATTEMPTS; attempt++) {
        PASS(source_visit(store, items->at, items->count, &guest, err));
        recall_vouched(self, items);
        if (items_count_outcome(items->at, items->count, ITEM_CONFLICT) == 0) {
            return ST_OK;
        }
        clock_sleep(clock_backoff_us(attempt, MILLISECOND_US, SECOND_US));
    }
    return ST_OK;
}

static const char *problem_of(const item *subject)
{
    return subject->outcome == ITEM_FAILED ? subject->problem : "kept changing while it was read";
}

static status check_access(const workspace *space, source *store, const char *tenant, error *err)
{
    SCOPED(names) one = {0};
    names_add(&one, tenant);
    PASS(keyring_admit(space->ring, &(key_plan){USE_READ, .tenants = &one}, "get or export", err));
    PASS(space->ring->check_root(space->ring, NULL, err));
    PASS(keyring_require_tenants(space->ring, &one, TENANTS_USABLE, err));
    return sources_attach(space, store, ATTACH_LOOK, err);
}

status fetch_item(const workspace *space, source *store, const char *tenant, const char *name,
                  const destination *out, error *err)
{
    SCOPED(item_list) items = {0};
    SCOPED(fetcher) self = {.space = space, .out = out};
    PASS(check_access(space, store, tenant, err));
    PASS(source_find(store, tenant, name, &items, err));
    PASS(fetch_page(&self, store, tenant, &items, err));

    const item *subject = &items.at[0];
    if (self.fates[0].is_delivered) {
        return ST_OK;
    }
    if (subject->outcome == ITEM_GONE) {
        return FAIL(err, ST_NOT_FOUND, "there is no %s %s/%s in source \"%s\"", self.source->noun,
                    tenant, name, self.source->name);
    }
    const status unread = self.fates[0].lacks_key ? ST_NOT_FOUND : ST_CORRUPT;
    return FAIL(err, self.fates[0].is_refused ? ST_REFUSED : unread, "%s/%s %s", tenant, name,
                subject->outcome == ITEM_LEFT ? "is empty, not encrypted" : problem_of(subject));
}

static void tally_page(const fetcher *self, tally *sum)
{
    for (size_t i = 0; i < self->items->count; i++) {
        const item *subject = &self->items->at[i];
        if (self->fates[i].is_delivered) {
            sum->counts.seen++;
            sum->counts.rewritten++;
        } else if (subject->outcome == ITEM_GONE || subject->outcome == ITEM_LEFT) {
            sum->counts.seen++;
            sum->counts.skipped++;
        } else {
            tally_fail(sum, self->source->name, subject->tenant, subject->name,
                       problem_of(subject));
        }
    }
}

status fetch_all(const workspace *space, source *store, const char *tenant, const destination *out,
                 tally *sum, error *err)
{
    SCOPED(progress_bar) bar = {0};
    SCOPED(mark) cursor = {0};
    progress_state state = {.title = "reading"};
    source_range range = {tenant, .limit = source_describe(store)->page_items, .will_visit = true};
    PASS(check_access(space, store, tenant, err));
    PASS(random_fill(&range.scan, sizeof range.scan, err));

    for (bool more = true; more;) {
        SCOPED(item_list) items = {0};
        SCOPED(fetcher) self = {.space = space, .out = out, .bar = &bar, .state = &state};
        range.after = mark_position(&cursor);
        PASS(source_list(store, &range, &items, &more, err));
        for (size_t i = 0; i < items.count; i++) {
            state.total.items++;
            state.total.bytes += (int64_t)items.at[i].size;
        }
        state.total_is_final = !more;

        PASS(fetch_page(&self, store, tenant, &items, err));
        tally_page(&self, sum);
        if (more) {
            mark_set(&cursor, tenant, items.at[items.count - 1].position);
        }
    }
    return ST_OK;
}
