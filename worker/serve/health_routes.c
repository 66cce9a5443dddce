/* /healthz and /readyz. Anyone may ask, so the asking must cost the databases next to nothing. */
#include <pthread.h>

#include "base/clock.h"
#include "jobs/lease.h"
#include "worker/serve/routes.h"

#define VERDICT_LIFE_US SECOND_US
#define SLOW_CHECK_US (5 * SECOND_US)

#define GOOD_NEWS "{\"status\":\"ok\"}"

typedef struct {
    pthread_mutex_t lock;
    int64_t checking_since_us; /* or 0 */
    int64_t check_again_us;
    status verdict;
    error problem;
} readiness;

static status readiness_open(const app *loaded, void **state, error *err)
{
    (void)loaded;
    (void)err;
    readiness *self = memory_new(1, sizeof *self);
    pthread_mutex_init(&self->lock, NULL);
    self->verdict = FAIL(&self->problem, ST_RETRY, "the first check is under way");
    *state = self;
    return ST_OK;
}

static void readiness_close(void *state)
{
    readiness *self = state;
    pthread_mutex_destroy(&self->lock);
    free(self);
}

static status check(const workspace *space, error *err)
{
    int64_t time_us = 0;
    PASS(worker_started_at(space->ledger, space->worker_id, &time_us, err));
    PASS(space->ring->now(space->ring, &time_us, err));
    return space->ring->check_root(space->ring, NULL, err);
}

/* One caller checks, and the others are told the last verdict meanwhile. */
static status judge(readiness *self, const workspace *space, error *err)
{
    pthread_mutex_lock(&self->lock);
    if (self->checking_since_us == 0 && clock_steady_us() >= self->check_again_us) {
        self->checking_since_us = clock_steady_us();
        pthread_mutex_unlock(&self->lock);
        const status result = check(space, err);

        pthread_mutex_lock(&self->lock);
        self->verdict = result;
        self->problem = *err;
        self->checking_since_us = 0;
        self->check_again_us = clock_steady_us() + VERDICT_LIFE_US;
    } else if (self->checking_since_us != 0 &&
               clock_steady_us() - self->checking_since_us > SLOW_CHECK_US) {
        self->verdict = FAIL(&self->problem, ST_RETRY, "a database or the root is slow to answer");
    }
    const status verdict = self->verdict;
    *err = self->problem;
    pthread_mutex_unlock(&self->lock);
    return verdict;
}

static status get_health(route_call *call, error *err)
{
    (void)err;
    buf_append_text(&call->reply, GOOD_NEWS);
    return ST_OK;
}

static status get_readiness(route_call *call, error *err)
{
    if (judge(call->state, &call->loaded->space, err) != ST_OK) {
        return ST_RETRY;
    }
    buf_append_text(&call->reply, GOOD_NEWS);
    return ST_OK;
}

static const route ROUTES[] = {
    {"GET", "/healthz", ACCESS_OPEN, .handle = get_health},
    {"GET", "/readyz", ACCESS_OPEN, .handle = get_readiness},
};

const route_group HEALTH_ROUTES = {
    ROUTES,
    COUNT_OF(ROUTES),
    .open = readiness_open,
    .close = readiness_close,
};
