#include <poll.h>
#include <sys/eventfd.h>

#include "base/clock.h"
#include "base/log.h"
#include "jobs/ledger.h"
#include "jobs/queue.h"
#include "worker/pool_state.h"

/* A pool that someone is watching reports its progress more often. */
#define BEAT_US SECOND_US
#define WATCHED_BEAT_US (250 * MILLISECOND_US)

/* However many notifications come, a pass and a renewal are at least this far apart. */
#define PASS_GAP_US (5 * MILLISECOND_US)
#define RENEWAL_GAP_US (100 * MILLISECOND_US)

#define RECONNECT_US (250 * MILLISECOND_US)

typedef struct {
    pool *owner;
    int64_t renewed_us;
    int64_t reaped_us;
    int64_t forgot_us;
} keeper;

status keeper_connect(pool *self, error *err)
{
    AUTO(pg) session = NULL;
    PASS(pg_reserve(self->space->ledger, &session, err));
    PASS(worker_attach(session, &self->identity, err));
    PASS(ledger_listen(session, err));
    self->session = TAKE(session);
    return ST_OK;
}

static size_t gather_renewals(pool *self, renewal *renewals, slot **places)
{
    size_t count = 0;
    pthread_mutex_lock(&self->lock);
    for (size_t i = 0; i < self->slot_count; i++) {
        slot *place = &self->slots[i];
        if (place->shard_id != 0) {
            const amount done = {place->hold.items_done, place->hold.bytes_done};
            renewals[count] = (renewal){place->shard_id, place->fence, .done = done};
            places[count++] = place;
        }
    }
    pthread_mutex_unlock(&self->lock);
    return count;
}

static void apply_renewal(slot *place, const renewal *answer, int64_t valid_until_us)
{
    if (place->shard_id != answer->shard_id || place->fence != answer->fence) {
        return;
    }
    if (answer->held) {
        place->hold.valid_until_us = valid_until_us;
        place->hold.max_items = answer->caps.items;
        place->hold.max_bytes = answer->caps.bytes;
    }
    if (!answer->wanted) {
        place->hold.recalled = true;
    }
}

static status renew_leases(pool *self, int64_t now_us, error *err)
{
    renewal renewals[POOL_THREADS_MAX];
    slot *places[POOL_THREADS_MAX];
    const size_t count = gather_renewals(self, renewals, places);
    PASS(worker_renew(self->session, &self->identity, self->space->lease_us, renewals, count, err));

    pthread_mutex_lock(&self->lock);
    for (size_t i = 0; i < count; i++) {
        apply_renewal(places[i], &renewals[i], now_us + self->space->lease_us);
    }
    pthread_mutex_unlock(&self->lock);
    return ST_OK;
}

static bool is_due(int64_t *last_us, int64_t gap_us, int64_t now_us)
{
    const bool due = now_us - *last_us >= gap_us;
    *last_us = due ? now_us : *last_us;
    return due;
}

static status make_pass(keeper *state, error *err)
{
    pool *self = state->owner;
    const int64_t now_us = clock_steady_us();
    if (self->session == NULL) {
        PASS(keeper_connect(self, err));
    }
    if (is_due(&state->renewed_us, RENEWAL_GAP_US, now_us)) {
        PASS(renew_leases(self, now_us, err));
    }
    if (is_due(&state->reaped_us, BEAT_US / 2, now_us)) {
        PASS(workers_reap(self->session, &self->identity, self->space->lease_us, err));
    }
    if (is_due(&state->forgot_us, MINUTE_US, now_us)) {
        self->space->ring->forget(self->space->ring);
    }

    SCOPED(job_focus) focus = {0};
    PASS(queue_admit(self->session, pool_copy_focus(self, &focus), err));
    pool_wake_one(self);
    return ST_OK;
}

static void await_doorbell(pool *self, int socket, int64_t timeout_us)
{
    struct pollfd watched[] = {{self->doorbell, POLLIN, 0}, {socket, POLLIN, 0}};
    eventfd_t rings = 0;
    poll(watched, COUNT_OF(watched), (int)(MAX_OF(timeout_us, 0) / MILLISECOND_US) + 1);
    eventfd_read(self->doorbell, &rings);
}

static status await_news(const keeper *state, error *err)
{
    pool *self = state->owner;
    const int64_t beat_us =
        MIN_OF(self->is_focused ? WATCHED_BEAT_US : BEAT_US, self->space->lease_us / 4);

    bool notified = false;
    clock_sleep(PASS_GAP_US);
    PASS(pg_take_notifications(self->session, &notified, err));
    if (notified) {
        return ST_OK;
    }
    await_doorbell(self, pg_socket(self->session), state->renewed_us + beat_us - clock_steady_us());
    return pg_take_notifications(self->session, &notified, err);
}

void *keeper_run(void *self)
{
    keeper state = {.owner = self};
    bool is_cut_off = false;
    while (!state.owner->keeper_stops) {
        error err = {0};
        status result = make_pass(&state, &err);
        if (result == ST_OK && is_cut_off) {
            log_warning("the ledger answers again");
            is_cut_off = false;
        }
        result = result == ST_OK ? await_news(&state, &err) : result;
        if (result == ST_OK) {
            continue;
        }

        if (!is_cut_off) {
            log_warning("%s; work waits for the ledger", err.message);
            is_cut_off = true;
        }
        if (state.owner->session != NULL) {
            pg_free(TAKE(state.owner->session));
        }
        await_doorbell(state.owner, -1, clock_backoff_us(1, RECONNECT_US, RECONNECT_US));
    }
    return NULL;
}
