#include <inttypes.h>
#include <sched.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/log.h"
#include "base/thread.h"
#include "jobs/turn.h"
#include "worker/identity.h"
#include "worker/pool_state.h"

size_t pool_default_threads(void)
{
    cpu_set_t cores;
    const int count = sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
    return (size_t)MIN_OF(MAX_OF(2 * count, 4), 16);
}

int64_t pool_worker_id(const pool *self)
{
    return self->identity.id;
}

pool_figures pool_measure(pool *self)
{
    pthread_mutex_lock(&self->lock);
    const pool_figures figures = self->figures;
    pthread_mutex_unlock(&self->lock);
    return figures;
}

void pool_wake_one(pool *self)
{
    pthread_mutex_lock(&self->lock);
    self->may_have_work = true;
    pthread_cond_signal(&self->changed);
    pthread_mutex_unlock(&self->lock);
}

static job_focus focus_copy(const job_focus *focus)
{
    const job_focus copy = {memory_new(focus->count, sizeof(int64_t)), focus->count};
    for (size_t i = 0; i < focus->count; i++) {
        copy.ids[i] = focus->ids[i];
    }
    return copy;
}

const job_focus *pool_copy_focus(pool *self, job_focus *copy)
{
    pthread_mutex_lock(&self->lock);
    *copy = focus_copy(&self->focus);
    pthread_mutex_unlock(&self->lock);
    return self->is_focused ? copy : NULL;
}

void pool_focus(pool *self, const job_focus *focus, int64_t offline_job)
{
    pthread_mutex_lock(&self->lock);
    const bool is_same = span_equal(span_of(focus->ids, focus->count * sizeof(int64_t)),
                                    span_of(self->focus.ids, self->focus.count * sizeof(int64_t)));
    job_focus_clear(&self->focus);
    self->focus = focus_copy(focus);
    self->offline_job = offline_job;
    pthread_mutex_unlock(&self->lock);
    if (!is_same) {
        eventfd_write(self->doorbell, 1);
    }
}

/* Returns whether the pool goes on. */
static bool await_work(pool *self, bool waits)
{
    pthread_mutex_lock(&self->lock);
    while (waits && !self->may_have_work && !self->stops) {
        pthread_cond_wait(&self->changed, &self->lock);
    }
    self->may_have_work = false;
    const bool goes_on = !self->stops;
    pthread_mutex_unlock(&self->lock);
    return goes_on;
}

/* Returns whether the job's writers are stopped. */
static bool occupy(slot *place, const shard *part, int64_t claimed_us)
{
    pool *self = place->owner;
    pthread_mutex_lock(&self->lock);
    place->shard_id = part->id;
    place->fence = part->fence;
    place->hold.valid_until_us = claimed_us + self->space->lease_us;
    place->hold.recalled = self->stops;
    place->hold.items_done = 0;
    place->hold.bytes_done = 0;
    self->figures.busy_threads++;
    const bool offline = self->offline_job == part->job_id;
    pthread_mutex_unlock(&self->lock);
    return offline;
}

static void add_effect(kind_figures *sum, const checkpoint_effect *effect)
{
    const job_counts *more = &effect->counted;
    sum->counts.seen += more->seen;
    sum->counts.rewritten += more->rewritten;
    sum->counts.current += more->current;
    sum->counts.skipped += more->skipped;
    sum->counts.conflicts += more->conflicts;
    sum->counts.failed += more->failed;
    sum->counts.bytes_seen += more->bytes_seen;
    sum->counts.bytes_rewritten += more->bytes_rewritten;
    sum->retries += effect->retry_in_us > 0;
}

/* effect is NULL if the checkpoint was not saved. */
static void vacate(slot *place, const checkpoint_effect *effect)
{
    pool *self = place->owner;
    pthread_mutex_lock(&self->lock);
    place->shard_id = 0;
    self->figures.busy_threads--;
    for (size_t i = 0; effect != NULL && i < JOB_KIND_COUNT; i++) {
        if (JOB_KINDS[i] == effect->kind) {
            add_effect(&self->figures.kinds[i], effect);
        }
    }
    pthread_mutex_unlock(&self->lock);
}

static void take_turn(slot *place, shard *part, int64_t claimed_us)
{
    pool *self = place->owner;
    error err = {0};
    checkpoint_effect effect;
    const bool offline = occupy(place, part, claimed_us);
    const status result = turn_run(self->space, part, &place->hold, offline, &effect, &err);
    vacate(place, result == ST_OK ? &effect : NULL);
    if (result == ST_OK) {
        return;
    }

    LOG_ABOUT(part->job_id, NULL, NULL);
    log_warning("job %" PRId64 ": a checkpoint was not saved, so that work is done again: %s",
                part->job_id, err.message);
    while (shard_abandon(self->space, part, &err) == ST_RETRY && await_work(self, true)) {
    }
}

static void *slot_run(void *argument)
{
    slot *place = argument;
    pool *self = place->owner;
    for (bool is_idle = true; await_work(self, is_idle);) {
        SCOPED(job_focus) focus = {0};
        AUTO(shard) part = NULL;
        error err = {0};

        /* The lease is counted from before it was asked for, so it ends here before it does there.
         */
        const int64_t claimed_us = clock_steady_us();
        const status result =
            shard_claim(self->space, self->identity.id, pool_copy_focus(self, &focus), &part, &err);
        if (result != ST_OK && result != ST_RETRY) {
            log_warning("cannot claim work: %s", err.message);
        }
        is_idle = part == NULL;
        if (part != NULL) {
            pool_wake_one(self);
            take_turn(place, part, claimed_us);
        }
    }
    return NULL;
}

static status start_thread(pthread_t *thread, void *(*run)(void *), void *argument, error *err)
{
    if (!thread_start(thread, run, argument)) {
        return FAIL_HINT(err, ST_FAILED, "ask for fewer with --threads", "cannot start a thread");
    }
    return ST_OK;
}

static status start_threads(pool *self, size_t threads, error *err)
{
    while (self->slot_count < threads) {
        slot *place = &self->slots[self->slot_count];
        place->owner = self;
        PASS(start_thread(&place->thread, slot_run, place, err));
        self->slot_count++;
    }
    PASS(start_thread(&self->keeper, keeper_run, self, err));
    self->has_keeper = true;
    return ST_OK;
}

status pool_start(const workspace *space, size_t threads, bool is_focused, pool **out, error *err)
{
    AUTO(pool) self = memory_new(1, sizeof *self);
    self->space = space;
    self->name = identity_process();
    self->identity = (worker_identity){space->worker_id, self->name, (int64_t)threads, !is_focused};
    self->is_focused = is_focused;
    self->figures.threads = (int64_t)threads;
    self->slots = memory_new(threads, sizeof *self->slots);
    pthread_mutex_init(&self->lock, NULL);
    pthread_cond_init(&self->changed, NULL);
    self->doorbell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (self->doorbell < 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot start the pool");
    }

    PASS(keeper_connect(self, err));
    PASS(start_threads(self, threads, err));
    *out = TAKE(self);
    return ST_OK;
}

static void stop_threads(pool *self)
{
    pthread_mutex_lock(&self->lock);
    self->stops = true;
    for (size_t i = 0; i < self->slot_count; i++) {
        self->slots[i].hold.recalled = true;
    }
    pthread_cond_broadcast(&self->changed);
    pthread_mutex_unlock(&self->lock);

    for (size_t i = 0; i < self->slot_count; i++) {
        pthread_join(self->slots[i].thread, NULL);
    }
    if (self->has_keeper) {
        self->keeper_stops = true;
        eventfd_write(self->doorbell, 1);
        pthread_join(self->keeper, NULL);
    }
}

void pool_free(pool *self)
{
    stop_threads(self);
    if (self->session != NULL) {
        /* If this fails, other workers see the connection go. */
        error ignored = {0};
        (void)worker_detach(self->session, &self->identity, &ignored);
        pg_free(self->session);
    }
    descriptor_clear(&self->doorbell);
    pthread_cond_destroy(&self->changed);
    pthread_mutex_destroy(&self->lock);
    job_focus_clear(&self->focus);
    free(self->slots);
    free(self->name);
    free(self);
}
