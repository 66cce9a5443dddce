/* worker: the pool and the services, until a signal comes or the work runs out. */
#include "base/clock.h"
#include "base/log.h"
#include "jobs/queue.h"
#include "worker/commands/commands.h"
#include "worker/commands/flags.h"
#include "worker/follow.h"
#include "worker/kafka/intake.h"
#include "worker/kafka/publisher.h"
#include "worker/monitor/monitor.h"
#include "worker/output.h"
#include "worker/pruner.h"
#include "worker/scheduler.h"
#include "worker/signals.h"
#include "worker/steward.h"

static const service_kind *const SERVICES[] = {
    &STEWARD, &KAFKA_INTAKE, &KAFKA_PUBLISHER, &SCHEDULER, &ROOT_WATCH, &PRUNER, NULL,
};

static const flag FLAG_DRAIN = {"drain", NULL, "exit when no work is due or running"};
static const flag FLAG_MONITOR = {"monitor", "ADDRESS",
                                  "serve /metrics, /healthz and /readyz there"};

#define POLL_US (50 * MILLISECOND_US)
#define LONGEST_ROOT_WAIT_US (15 * SECOND_US)

/* Services both feed the queue and follow it, so they are asked before it and after it. */
static status survey(const app *loaded, services *helpers, queue_load *load, error *err)
{
    queue_load jobs = QUEUE_BUSY;
    PASS(services_survey(helpers, load, err));
    if (*load == QUEUE_BUSY) {
        return ST_OK;
    }
    PASS(queue_survey(loaded->space.ledger, loaded->conf->patience_us, &jobs, err));
    PASS(services_survey(helpers, load, err));
    if (jobs != QUEUE_BUSY) {
        /* A service may have answered the last job's end with a new job. */
        PASS(queue_survey(loaded->space.ledger, loaded->conf->patience_us, &jobs, err));
    }
    if (jobs == QUEUE_BUSY) {
        *load = QUEUE_BUSY;
    } else if (jobs == QUEUE_STALLED && *load == QUEUE_IDLE) {
        *load = QUEUE_STALLED;
        error_set(err, "every job that is left is stalled");
        error_hint(err, "`keyturn jobs show ID` says why; nothing is lost");
    }
    return ST_OK;
}

/* A worker sits out any outage; one that is draining must end, and so has only so much patience. */
static status drain(const app *loaded, services *helpers, error *err)
{
    int64_t answered_us = clock_steady_us();
    while (!signals_caught()) {
        queue_load load = QUEUE_BUSY;
        const status result = survey(loaded, helpers, &load, err);
        if (result == ST_OK && load != QUEUE_BUSY) {
            return load == QUEUE_IDLE ? ST_OK : ST_RETRY;
        }
        if (result == ST_OK) {
            answered_us = clock_steady_us();
        } else if (result != ST_RETRY ||
                   clock_steady_us() - answered_us > loaded->conf->patience_us) {
            return result;
        }
        clock_sleep(POLL_US);
    }
    return ST_OK;
}

static status await_end(const invocation *call, services *helpers, error *err)
{
    if (flag_given(call, &FLAG_DRAIN)) {
        return drain(call->loaded, helpers, err);
    }
    while (!signals_caught()) {
        clock_sleep(POLL_US);
    }
    return ST_OK;
}

/* watcher may be NULL. */
static status serve(const invocation *call, size_t threads, monitor *watcher, error *err)
{
    AUTO(services) helpers = NULL;
    AUTO(pool) workers = NULL;
    PASS(services_start(call->loaded, SERVICES, &helpers, err));
    PASS(pool_start(&call->loaded->space, threads, false, &workers, err));
    if (watcher != NULL) {
        monitor_watch(watcher, workers, helpers);
    }
    log_info("worker started with %zu thread%s", threads, text_plural(threads));

    const status result = await_end(call, helpers, err);
    if (watcher != NULL) {
        monitor_watch(watcher, NULL, NULL);
    }
    return result;
}

/* A wrong root ends the worker. One whose service is down will be back. */
static status await_root(keyring *ring, bool waits, error *err)
{
    for (unsigned faults = 1; !signals_caught(); faults++) {
        const status result = ring->check_root(ring, NULL, err);
        if (result != ST_RETRY || !waits) {
            return result;
        }
        if (faults == 1) {
            log_warning("%s; the worker waits for its root", err->message);
        }
        const int64_t until_us =
            clock_steady_us() + clock_backoff_us(faults, 4 * POLL_US, LONGEST_ROOT_WAIT_US);
        while (!signals_caught() && clock_steady_us() < until_us) {
            clock_sleep(POLL_US);
        }
    }
    return ST_OK;
}

static status work(invocation *call, error *err)
{
    const char *place = flag_text(call, &FLAG_MONITOR);
    listen_address address;
    int64_t threads = (int64_t)pool_default_threads();
    PASS(flag_number(call, &FLAG_THREADS, 1, POOL_THREADS_MAX, &threads, err));
    PASS(place != NULL ? address_parse("--monitor", place, &address, err) : ST_OK);

    const workspace *space = NULL;
    AUTO(monitor) watcher = NULL;
    signals_catch();
    PASS(invocation_connect(call, &space, err));
    log_set_level(LOG_LEVEL_INFO);
    PASS(place != NULL ? monitor_start(call->loaded, &address, &watcher, err) : ST_OK);
    PASS(await_root(space->ring, !flag_given(call, &FLAG_DRAIN), err));
    return signals_caught() ? ST_OK : serve(call, (size_t)threads, watcher, err);
}

static status run_worker(invocation *call, error *err)
{
    PASS(flags_choose_log_format(call, err));
    PASS(work(call, err));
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
    .flags = FLAGS(&FLAG_THREADS, &FLAG_DRAIN, &FLAG_MONITOR, &FLAG_LOG_FORMAT),
    .summary = "Take jobs from the ledger and do them",
    .details = "Any number of workers can share a ledger. SIGTERM checkpoints and exits.\n"
               "Workers fire the config's schedules; with --drain, those that are due.\n"
               "With [kafka], a worker also takes requests from a topic and publishes events.",
    .example = "worker --drain",
    .run = run_worker,
};
