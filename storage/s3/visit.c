#include "storage/s3/visit.h"

#include "storage/s3/crew.h"
#include "storage/s3/object.h"
#include "storage/s3/pager.h"
#include "storage/s3/scratch.h"

enum {
    /* A transfer takes a slot for each so many bytes it holds in memory, up to a stream's worth. */
    SLOT_SIZE = 32 * 1024,
    STREAM_SLOTS = 4,
};

typedef struct {
    s3_store *store;
    http_loop *loop;
    item *items;
    const visitor *guest;
} visit;

static status try_patiently(s3_object *job, error *err)
{
    s3_tries tries = {0};
    status result = ST_OK;
    do {
        result = s3_object_try(job, err);
    } while (s3_again(&job->caller, &tries, &result, err));
    return result;
}

/* One try at the same kind of request as the one that failed, without that object. */
static bool store_answers(const s3_object *job)
{
    s3_caller once = {.store = job->caller.store, .loop = job->caller.loop, .gave_up = true};
    error ignored = {0};
    AUTO(char) prefix = s3_item_key(&once.store->config, job->subject->tenant, "");
    bool listed = false;
    if (s3_is_listed(&once, prefix, &listed, &ignored) != ST_OK) {
        return false;
    }
    SCOPED(s3_scratch) scratch = {.caller = &once};
    return !job->tried_to_write ||
           s3_scratch_write(&scratch, false, NULL, NULL, &ignored) != ST_RETRY;
}

static bool may_be_the_stores_fault(status result)
{
    return result == ST_RETRY || result == ST_USAGE;
}

static status record(s3_object *job, status result, error *err)
{
    if (result == ST_OK) {
        job->subject->outcome = job->outcome;
    } else if (result == ST_NOT_FOUND) {
        const bool by_us = job->outcome == ITEM_DELETED && job->caller.unclear_commits > 0;
        job->subject->outcome = by_us ? ITEM_DELETED : ITEM_GONE;
    } else if (result == ST_CONFLICT) {
        job->subject->outcome = ITEM_CONFLICT;
    } else if (result == ST_STOPPED) {
        return result;
    } else if (job->in_doubt) {
        /* ITEM_FAILED would claim that it is unchanged. */
        error_wrap(err, "cannot tell whether %s was written", job->key);
        return ST_RETRY;
    } else {
        item_fail(job->subject, "%s", err->message);
    }
    return ST_OK;
}

static bool is_due(const item *subject)
{
    return subject->outcome == ITEM_PENDING || subject->outcome == ITEM_CONFLICT;
}

static status visit_one(void *self, size_t index, error *err)
{
    const visit *all = self;
    item *subject = &all->items[index];
    if (!is_due(subject)) {
        return ST_OK;
    }
    SCOPED(s3_object) job = {
        .caller = {.store = all->store,
                   .loop = all->loop,
                   .proceed = all->guest->proceed,
                   .self = all->guest->self},
        .guest = all->guest,
        .subject = subject,
        .key = s3_item_key(&all->store->config, subject->tenant, subject->name),
    };

    /* An outage may have ended just now, so the object is blamed only between two good answers. */
    status result = try_patiently(&job, err);
    for (int round = 0; round < 2 && may_be_the_stores_fault(result); round++) {
        if (job.caller.throttled || !store_answers(&job)) {
            error_wrap(err, "%s", job.key);
            return result;
        }
        if (round == 0) {
            result = s3_object_try(&job, err);
        }
    }
    return record(&job, result, err);
}

static size_t count_slots(void *self, size_t index)
{
    const visit *all = self;
    const item *subject = &all->items[index];
    if (all->guest->heads_only || !is_due(subject)) {
        return 1;
    }
    return MIN_OF(1 + subject->size / SLOT_SIZE, STREAM_SLOTS);
}

status s3_visit(s3_store *store, item *items, size_t count, const visitor *guest, error *err)
{
    AUTO(http_loop) loop = http_loop_borrow(store->pool);
    http_loop_watch(loop, guest->proceed, guest->self);
    visit all = {store, loop, items, guest};
    return s3_crew_run(store, loop, &(s3_work){count, count_slots, visit_one, &all}, err);
}
