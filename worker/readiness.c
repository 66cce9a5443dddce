#include "worker/readiness.h"

#include <pthread.h>

#include "base/clock.h"
#include "jobs/lease.h"

#define VERDICT_LIFE_US SECOND_US
#define SLOW_CHECK_US (5 * SECOND_US)

struct readiness {
    const workspace *space;
    pthread_mutex_t lock;
    int64_t checking_since_us; /* or 0 */
    int64_t check_again_us;
    status verdict;
    error problem;
};

readiness *readiness_new(const workspace *space)
{
    readiness *self = memory_new(1, sizeof *self);
    self->space = space;
    pthread_mutex_init(&self->lock, NULL);
    self->verdict = FAIL(&self->problem, ST_RETRY, "the first check is under way");
    return self;
}

void readiness_free(readiness *self)
{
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
status readiness_judge(readiness *self, error *err)
{
    pthread_mutex_lock(&self->lock);
    if (self->checking_since_us == 0 && clock_steady_us() >= self->check_again_us) {
        self->checking_since_us = clock_steady_us();
        pthread_mutex_unlock(&self->lock);
        const status result = check(self->space, err);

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
