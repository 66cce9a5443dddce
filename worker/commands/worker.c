/* worker: the pool, until a signal comes or the work runs out. */
#include "base/clock.h"
#include "base/log.h"
#include "jobs/queue.h"
#include "worker/commands/commands.h"
#include "worker/follow.h"
#include "worker/output.h"
#include "worker/signals.h"

static const flag FLAG_DRAIN = {"drain", NULL, "exit when no work is due or running"};

#define POLL_US (50 * MILLISECOND_US)

/* A worker sits out any outage; one that is draining must end, and so has only so much patience. */
static status drain(const app *loaded, error *err)
{
    int64_t answered_us = clock_steady_us();
    for (queue_load load = QUEUE_BUSY; load != QUEUE_IDLE && !signals_caught();) {
        const status result =
            queue_survey(loaded->space.ledger, loaded->conf->patience_us, &load, err);
        answered_us = result == ST_OK ? clock_steady_us() : answered_us;
        if (result != ST_OK &&
            (result != ST_RETRY || clock_steady_us() - answered_us > loaded->conf->patience_us)) {
            return result;
        }
        if (load == QUEUE_STALLED) {
            return FAIL_HINT(err, ST_RETRY, "`keyturn jobs show ID` says why; nothing is lost",
                             "every job that is left is stalled");
        }
        clock_sleep(load == QUEUE_IDLE ? 0 : POLL_US);
    }
    return ST_OK;
}

static status serve(const invocation *call, size_t threads, error *err)
{
    AUTO(pool) workers = NULL;
    PASS(pool_start(&call->loaded->space, threads, false, &workers, err));
    log_info("worker started with %zu thread%s", threads, text_plural(threads));

    if (flag_given(call, &FLAG_DRAIN)) {
        return drain(call->loaded, err);
    }
    while (!signals_caught()) {
        clock_sleep(POLL_US);
    }
    return ST_OK;
}

static status run_worker(invocation *call, error *err)
{
    const workspace *space = NULL;
    int64_t threads = (int64_t)pool_default_threads();
    PASS(flag_number(call, &FLAG_THREADS, 1, POOL_THREADS_MAX, &threads, err));
    signals_catch();
    PASS(invocation_connect(call, &space, err));
    PASS(space->ring->check_root(space->ring, NULL, err));

    log_set_level(LOG_LEVEL_INFO);
    PASS(serve(call, (size_t)threads, err));
    log_info("worker stopped");
    if (call->json) {
        AUTO(json_t) result =
            json_pack("{s:s}", "stopped", signals_caught() ? "signal" : "drained");
        say_json(result);
    }
    return ST_OK;
}

const command COMMAND_WORKER = {
    .name = "worker",
    .flags = FLAGS(&FLAG_THREADS, &FLAG_DRAIN),
    .summary = "Take jobs from the ledger and do them",
    .details = "Any number of workers can share a ledger. SIGTERM checkpoints and exits.",
    .example = "worker --drain",
    .run = run_worker,
};
