#include "jobs/schedule/state.h"

#include "jobs/queue.h"
#include "jobs/schedule/state.sql.h"

static job_state state_named(const char *name)
{
    job_state state = JOB_QUEUED;
    while (state < JOB_CANCELLED && name != NULL && !text_equal(JOB_STATE_NAMES[state], name)) {
        state++;
    }
    return state;
}

status schedule_state_read(const workspace *space, const schedule *plan, schedule_state *state,
                           error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(space->ledger, SQL_SCHEDULE_READ, &rows, err, pg_text(plan->name),
                  pg_text(plan->definition), pg_interval(space->lease_us)));
    *state = (schedule_state){
        .now_us = pg_get_time(rows, 0, 0),
        .revision = pg_get_int(rows, 0, 1),
        .is_same = pg_get_bool(rows, 0, 2),
        .is_upheld = pg_get_bool(rows, 0, 3),
        .created_us = pg_get_time(rows, 0, 4),
        .occurs_us = pg_get_time(rows, 0, 5),
        .portion_us = pg_get_time(rows, 0, 6),
        .spread_until_us = pg_get_time(rows, 0, 7),
        .look_us = pg_get_time(rows, 0, 8),
        .looked_us = pg_get_time(rows, 0, 9),
        .last.id = pg_get_int(rows, 0, 11),
        .last.state = state_named(pg_get_text(rows, 0, 12)),
        .last.is_open = pg_get_bool(rows, 0, 13),
        .last.created_us = pg_get_time(rows, 0, 14),
        .last.ended_us = pg_get_time(rows, 0, 15),
        .ended_job = pg_get_int(rows, 0, 16),
        .ended_stage = (schedule_stage)pg_get_int(rows, 0, 17),
    };
    if (pg_get_text(rows, 0, 10) != NULL) {
        error_set(&state->problem, "%s", pg_get_text(rows, 0, 10));
    }
    return ST_OK;
}

int64_t schedule_next_run_us(const schedule *plan, const schedule_state *state)
{
    if (state->last.id == 0 || (state->last.state == JOB_FAILED && !state->last.is_open)) {
        return state->revision > 0 ? state->created_us : state->now_us;
    }
    return state->last.created_us + plan->max_age_us;
}

int64_t schedule_held_until_us(const schedule *plan, const schedule_state *state)
{
    if (state->last.state == JOB_CANCELLED && schedule_watches_keys(plan)) {
        const int64_t respite_us =
            plan->order.only_due ? HOUR_US : MIN_OF(plan->max_age_us, HOUR_US);
        return MAX_OF(state->last.ended_us + respite_us, state->portion_us);
    }
    return state->portion_us;
}

status schedule_notice_ages(const workspace *space, error *err)
{
    return pg_query(space->ledger, SQL_SCHEDULE_NOTICE_AGES, NULL, 0, NULL, err);
}

status schedule_add_job(pg *txn, const schedule *plan, schedule_stage stage, const request *order,
                        int64_t *job_id, error *err)
{
    AUTO(char) actor = string_format(SCHEDULE_ACTOR "%s", plan->name);
    *job_id = 0;
    PASS(queue_insert(txn, order, order->id, &(submission){.actor = actor}, job_id, err));
    if (*job_id == 0) {
        return ST_OK;
    }
    return PG_QUERY(txn, SQL_SCHEDULE_JOB_ADD, NULL, err, pg_int(*job_id), pg_text(plan->name),
                    pg_int(stage));
}
