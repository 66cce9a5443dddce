#include "worker/scheduler.h"

#include "jobs/lease.h"
#include "jobs/schedule/fire.h"

#define REST_US SECOND_US
#define STARTING_REST_US (10 * MILLISECOND_US)

typedef struct {
    const app *loaded;
    _Atomic int64_t started_us; /* 0 until the pool has entered the ledger */
} scheduler;

static status scheduler_open(const app *loaded, void **self, error *err)
{
    (void)err;
    if (loaded->schedules.count > 0) {
        scheduler *opened = memory_new(1, sizeof *opened);
        opened->loaded = loaded;
        *self = opened;
    }
    return ST_OK;
}

static schedule_runner runner_of(const scheduler *self)
{
    return (schedule_runner){&self->loaded->space, &self->loaded->schedules, self->started_us};
}

static status scheduler_step(void *argument, int64_t *rest_us, error *err)
{
    scheduler *self = argument;
    if (self->started_us == 0) {
        int64_t started_us = 0;
        PASS(worker_started_at(self->loaded->space.ledger, self->loaded->space.worker_id,
                               &started_us, err));
        self->started_us = started_us;
        *rest_us = started_us == 0 ? STARTING_REST_US : 0;
        return ST_OK;
    }

    const schedule_runner runner = runner_of(self);
    bool acted = false;
    PASS(schedules_publish(&runner, err));
    PASS(schedules_advance(&runner, &acted, err));
    *rest_us = acted ? 0 : REST_US;
    return ST_OK;
}

static status scheduler_is_busy(void *self, bool *busy, error *err)
{
    const schedule_runner runner = runner_of(self);
    *busy = true;
    return runner.started_us != 0 ? schedules_pending(&runner, busy, err) : ST_OK;
}

const service_kind SCHEDULER = {
    .title = "firing schedules",
    .open = scheduler_open,
    .close = free,
    .step = scheduler_step,
    .is_busy = scheduler_is_busy,
};
