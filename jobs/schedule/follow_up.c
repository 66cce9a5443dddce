#include "jobs/schedule/follow_up.h"

#include <inttypes.h>
#include <string.h>

#include "base/log.h"
#include "jobs/control.h"
#include "jobs/kinds/kinds.h"
#include "jobs/schedule/follow_up.sql.h"

#define SWEEP_SUFFIX "/sweep"

static status retry(const workspace *space, const schedule *plan, const job *failed, error *err)
{
    const status result = control_retry(space, failed->id, err);
    if (result == ST_REFUSED) {
        /* Another worker came first. */
        return ST_OK;
    }
    PASS(result);
    LOG_ABOUT(failed->id, failed->kind_name, request_only_tenant(&failed->order));
    log_info("schedule %s: running job %" PRId64 " again", plan->name, failed->id);
    return PG_QUERY(space->ledger, SQL_SCHEDULE_JOB_COUNT_RETRY, NULL, err, pg_int(failed->id));
}

/* One tenant's damaged item must not keep the others' old keys alive. */
static bool has_sequel(const schedule *plan, const job *ended)
{
    return plan->follows_up && ended->order.kind == &ROTATE_DEK &&
           (ended->state == JOB_DONE || ended->state == JOB_INCOMPLETE);
}

static status write_sequel(const workspace *space, const schedule *plan, const job *ended,
                           request *order, error *err)
{
    const char *id = ended->order.id;
    const bool retires = ended->order.sweep_only;
    *order = (request){
        .id = retires ? string_format("%.*s/retire", (int)(strlen(id) - strlen(SWEEP_SUFFIX)), id)
                      : string_format("%s" SWEEP_SUFFIX, id),
        .kind = retires ? &RETIRE : &ROTATE_DEK,
        .all = ended->order.all,
        .key_name = string_copy(ended->order.key_name),
        .sweep_only = !retires,
        .only_due = !retires && ended->order.only_due,
        .caps = plan->order.caps,
    };
    SCOPED(names) before = {0};
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(space->ledger, SQL_SCHEDULE_JOB_TENANTS, &rows, err, pg_int(ended->id)));
    pg_get_names(rows, &before);
    return space->ring->tenants(space->ring, &(tenant_query){TENANTS_USABLE, .among = &before},
                                &order->tenants, err);
}

status schedule_follow_up(const workspace *space, const schedule *plan, int64_t job_id,
                          schedule_stage stage, error *err)
{
    AUTO(job) ended = NULL;
    PASS(job_load(space->ledger, job_id, &ended, err));
    if (!job_state_is_final(ended->state)) {
        return ST_OK;
    }
    if (ended->state == JOB_FAILED) {
        return retry(space, plan, ended, err);
    }
    SCOPED(request) order = {0};
    if (has_sequel(plan, ended)) {
        PASS(write_sequel(space, plan, ended, &order, err));
    }

    AUTO(pg) txn = NULL;
    AUTO(pg_rows) closed = NULL;
    int64_t next_id = 0;
    PASS(pg_begin(space->ledger, &txn, err));
    PASS(PG_QUERY(txn, SQL_SCHEDULE_JOB_CLOSE, &closed, err, pg_int(job_id)));
    if (pg_changed(closed) > 0 && (order.all || order.tenants.count > 0)) {
        PASS(schedule_add_job(txn, plan, stage + 1, &order, &next_id, err));
    }
    PASS(pg_commit(txn, err));
    if (next_id != 0) {
        LOG_ABOUT(next_id, order.kind->name, request_only_tenant(&order));
        log_info("schedule %s: ordered job %" PRId64 " to follow up job %" PRId64, plan->name,
                 next_id, job_id);
    }
    return ST_OK;
}
