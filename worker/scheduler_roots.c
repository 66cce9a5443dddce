/* A root may be slow or down, so this has a thread to itself. */
#include "base/clock.h"
#include "base/log.h"
#include "jobs/lease.h"
#include "jobs/rollout.h"
#include "jobs/root_check.h"
#include "worker/scheduler.h"

#define REST_US (500 * MILLISECOND_US)
#define STARTING_REST_US (10 * MILLISECOND_US)

/* While it is held up or under way, since each look counts all KEKs. */
#define ROLLOUT_GAP_US (3 * SECOND_US)

/* How long a draining worker waits for the others' answers. */
#define DRAIN_WAIT_US MINUTE_US

typedef struct {
    const app *loaded;
    bool has_joined;
    int64_t next_rollout_us; /* by clock_steady_us */
    error obstacle;          /* the last that was logged */

    _Atomic bool is_decided;
    _Atomic int64_t asking_since_us;
} root_watch;

static status root_watch_open(const app *loaded, void **self, error *err)
{
    (void)err;
    root_watch *opened = memory_new(1, sizeof *opened);
    opened->loaded = loaded;
    *self = opened;
    return ST_OK;
}

static status roll_out(root_watch *self, error *err)
{
    rollout_state state = ROLLOUT_ASKING;
    error obstacle = {0};
    PASS(rollout_advance(&self->loaded->space, self->loaded->conf->root, &state, &obstacle, err));
    if (state == ROLLOUT_BLOCKED && !text_equal(obstacle.message, self->obstacle.message)) {
        log_warning("the move to the config's root waits: %s", obstacle.message);
        self->obstacle = obstacle;
    }
    if (state != ROLLOUT_ASKING) {
        self->is_decided = true;
        self->next_rollout_us =
            state == ROLLOUT_OVER ? INT64_MAX : clock_steady_us() + ROLLOUT_GAP_US;
    } else if (self->asking_since_us == 0) {
        self->asking_since_us = clock_steady_us();
    }
    return ST_OK;
}

static status root_watch_step(void *argument, int64_t *rest_us, error *err)
{
    root_watch *self = argument;
    const workspace *space = &self->loaded->space;
    if (!self->has_joined) {
        int64_t started_us = 0;
        PASS(worker_started_at(space->ledger, space->worker_id, &started_us, err));
        self->has_joined = started_us != 0;
        *rest_us = self->has_joined ? 0 : STARTING_REST_US;
        return ST_OK;
    }
    *rest_us = REST_US;
    PASS(root_check_answer(space, err));
    return clock_steady_us() < self->next_rollout_us ? ST_OK : roll_out(self, err);
}

static status root_watch_is_busy(void *argument, bool *busy, error *err)
{
    (void)err;
    const root_watch *self = argument;
    const int64_t since_us = self->asking_since_us;
    *busy = !self->is_decided && (since_us == 0 || clock_steady_us() - since_us < DRAIN_WAIT_US);
    return ST_OK;
}

const service_kind ROOT_WATCH = {
    .title = "checking roots",
    .open = root_watch_open,
    .close = free,
    .step = root_watch_step,
    .is_busy = root_watch_is_busy,
};
