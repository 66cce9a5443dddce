#include "jobs/rollout.h"

#include <inttypes.h>

#include "base/clock.h"
#include "base/encoding.h"
#include "base/log.h"
#include "jobs/control.h"
#include "jobs/kinds/kinds.h"
#include "jobs/queue.h"
#include "jobs/rollout.sql.h"
#include "jobs/root_check.h"

#define RETRY_AFTER_US (5 * MINUTE_US)

/* By its digest, since a root's name may be as long as a whole id. */
static status write_order(const char *root, request *order, error *err)
{
    uint8_t digest[REQUEST_DIGEST_SIZE];
    SCOPED(buf) id = {0};
    *order = (request){.kind = &ROTATE_ROOT, .root = string_copy(root)};
    PASS(request_digest(order, digest, err));
    buf_append_text(&id, "config-root/");
    hex_encode(span_of(digest, sizeof digest / 2), &id);
    order->id = string_copy(buf_text(&id));
    return ST_OK;
}

static status place(const workspace *space, const request *order, int64_t failed_job, error *err)
{
    int64_t job_id = failed_job;
    if (failed_job != 0) {
        /* Refused if another worker came first. */
        const status result = control_retry(space, failed_job, err);
        PASS(result == ST_REFUSED ? ST_OK : result);
    } else {
        const submission how = {.actor = "worker, for the config's root"};
        PASS(queue_submit(space, order, &how, &job_id, err));
    }
    LOG_ABOUT(job_id, order->kind->name, NULL);
    log_info("job %" PRId64 " moves the keys to the root \"%s\"", job_id, order->root);
    return ST_OK;
}

status rollout_advance(const workspace *space, const char *root, rollout_state *state,
                       error *obstacle, error *err)
{
    /* The jobs are read first, so that one that ends in between shows in the history. */
    SCOPED(request) order = {0};
    AUTO(pg_rows) rows = NULL;
    root_history history = ROOT_IS_NEW;
    PASS(write_order(root, &order, err));
    PASS(PG_QUERY(space->ledger, SQL_ROLLOUT_READ, &rows, err, pg_text(order.id),
                  pg_interval(RETRY_AFTER_US)));
    PASS(root_history_read(space->ring, root, &history, err));

    if (space->ring->traits.application != NULL) {
        /* The application has to be given its new master key too, so an operator orders that. */
        if (history == ROOT_IS_NEW) {
            log_warning("the keys are not under the config's root; run `keyturn rotate root %s`",
                        root);
        }
        *state = ROLLOUT_OVER;
        return ST_OK;
    }

    const bool is_rotating = pg_get_bool(rows, 0, 0);
    const int64_t job_id = pg_get_int(rows, 0, 1);
    const bool has_failed = pg_get_bool(rows, 0, 2);
    const bool is_half_way = history == ROOT_IS_ACTIVE && has_failed;
    if ((history != ROOT_IS_NEW && !is_half_way) || (job_id != 0 && !has_failed && !is_rotating)) {
        *state = ROLLOUT_OVER;
        return ST_OK;
    }
    *state = ROLLOUT_ORDERED;
    if (is_rotating || (has_failed && !pg_get_bool(rows, 0, 3))) {
        return ST_OK;
    }

    root_consensus found = WORKERS_SILENT;
    PASS(root_check_standing(space, root, &found, obstacle, err));
    if (found != WORKERS_ABLE) {
        *state = found == WORKERS_SILENT ? ROLLOUT_ASKING : ROLLOUT_BLOCKED;
        return ST_OK;
    }
    return place(space, &order, job_id, err);
}
