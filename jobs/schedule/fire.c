#include "jobs/schedule/fire.h"

#include <inttypes.h>

#include "base/log.h"
#include "jobs/admission.h"
#include "jobs/kinds/kinds.h"
#include "jobs/schedule/ages.h"
#include "jobs/schedule/fire.sql.h"
#include "jobs/schedule/follow_up.h"

enum {
    SMALLEST_PORTION = 1000,
    PORTIONS_PER_SPREAD = 24,
};

/* Keys rarely turn out older than they were, but a shred may be called off. */
#define LONGEST_LOOK_GAP_US HOUR_US
#define AFTER_PROBLEM_US MINUTE_US

typedef enum {
    CHORE_NONE,
    CHORE_ADOPT,
    CHORE_FOLLOW_UP,
    CHORE_LOOK,
} chore;

/* What a look comes to. There is a job to make if order has an id. */
typedef struct {
    request order;
    schedule_state next;
} verdict;

static void verdict_clear(verdict *outcome)
{
    request_clear(&outcome->order);
}

static chore next_chore(const schedule_runner *runner, const schedule *plan,
                        const schedule_state *state)
{
    const int64_t now_us = state->now_us;
    if (!state->is_same) {
        return state->is_upheld ? CHORE_NONE : CHORE_ADOPT;
    }
    if (time_window_next(&plan->window, now_us) > now_us) {
        return CHORE_NONE;
    }
    if (state->ended_job != 0) {
        return CHORE_FOLLOW_UP;
    }
    if (state->last.is_open || state->occurs_us > now_us ||
        schedule_held_until_us(plan, state) > now_us) {
        return CHORE_NONE;
    }
    return state->look_us <= now_us || state->looked_us < runner->started_us ? CHORE_LOOK
                                                                             : CHORE_NONE;
}

/* A changed cron takes over from where the old one had got to, and a new one from now. */
static status adopt(const workspace *space, const schedule *plan, const schedule_state *state,
                    error *err)
{
    const int64_t from_us =
        state->occurs_us != 0 ? MIN_OF(state->occurs_us - 1, state->now_us) : state->now_us;
    return PG_QUERY(space->ledger, SQL_SCHEDULE_ADOPT, NULL, err, pg_text(plan->name),
                    pg_int(state->revision), pg_text(plan->definition),
                    pg_time(plan->cron_text != NULL ? cron_next(&plan->times, from_us) : 0));
}

static status choose_everyone(keyring *ring, const schedule *plan, request *order, bool *any,
                              error *err)
{
    const names *listed = &plan->order.tenants;
    order->all = plan->order.all;
    if (listed->count > 0) {
        PASS(ring->tenants(ring, &(tenant_query){TENANTS_USABLE, .among = listed}, &order->tenants,
                           err));
    }
    *any = listed->count == 0 || order->tenants.count > 0;
    return ST_OK;
}

static char *numbered_id(const schedule *plan, const schedule_state *state)
{
    return string_format("schedule/%s/%s/%" PRId64, plan->name, clock_format(state->look_us).text,
                         state->revision);
}

static status judge_cron(keyring *ring, const schedule *plan, const schedule_state *state,
                         verdict *outcome, error *err)
{
    bool any = false;
    PASS(choose_everyone(ring, plan, &outcome->order, &any, err));
    if (any) {
        outcome->order.id =
            string_format("schedule/%s/%s", plan->name, clock_format(state->occurs_us).text);
    }
    outcome->next.occurs_us = cron_next(&plan->times, state->now_us);
    outcome->next.look_us = state->now_us;
    return ST_OK;
}

static void look_again_at(const schedule *plan, int64_t due_us, schedule_state *next)
{
    const int64_t soonest_us = next->now_us + MAX_OF(schedule_slack_us(plan), SECOND_US);
    next->look_us = MIN_OF(MAX_OF(due_us, soonest_us), next->now_us + LONGEST_LOOK_GAP_US);
}

static status judge_last_run(keyring *ring, const schedule *plan, const schedule_state *state,
                             verdict *outcome, error *err)
{
    const int64_t due_us = schedule_next_run_us(plan, state);
    bool any = false;
    if (due_us <= state->now_us) {
        PASS(choose_everyone(ring, plan, &outcome->order, &any, err));
    }
    if (any) {
        outcome->order.id = numbered_id(plan, state);
    }
    look_again_at(plan, due_us, &outcome->next);
    return ST_OK;
}

/* How many of those that are due go now. A portion that comes late is that much larger. */
static size_t cut_portion(const schedule *plan, size_t due, schedule_state *next)
{
    const int64_t from_us = next->portion_us != 0 ? next->portion_us : next->now_us;
    const int64_t end_us =
        next->portion_us != 0 ? next->spread_until_us : from_us + plan->spread_us;
    const int64_t until_us = next->now_us + plan->spread_us / PORTIONS_PER_SPREAD;

    size_t portion = due;
    if (until_us < end_us) {
        const double share = (double)(until_us - from_us) / (double)(end_us - from_us);
        portion = MAX_OF((size_t)((double)due * share) + 1, SMALLEST_PORTION);
    }
    portion = MIN_OF(MIN_OF(portion, due), REQUEST_TENANTS_MAX);
    next->portion_us = portion < due ? until_us : 0;
    next->spread_until_us = portion < due ? end_us : 0;
    return portion;
}

static status judge_ages(const workspace *space, const schedule *plan, const schedule_state *state,
                         verdict *outcome, error *err)
{
    SCOPED(age_survey) due = {0};
    PASS(age_survey_take(space, plan, state->now_us, &due, err));

    request *order = &outcome->order;
    const size_t portion = cut_portion(&due.pace, due.count, &outcome->next);
    for (size_t i = 0; i < portion && kind_has(order->kind, TAKES_MANY); i++) {
        names_add(&order->tenants, due.at[i].owner);
    }
    names_sort(&order->tenants);
    if (portion > 0) {
        order->id = numbered_id(plan, state);
    }
    if (order->kind == &ROTATE_DEK) {
        order->older_than_seconds = plan->max_age_us / SECOND_US;
    }
    look_again_at(&due.pace, due.next_due_us, &outcome->next);
    if (portion < due.count) {
        outcome->next.look_us = outcome->next.portion_us;
    }
    return ST_OK;
}

static status judge(const workspace *space, const schedule *plan, const schedule_state *state,
                    verdict *outcome, error *err)
{
    request *order = &outcome->order;
    *order = (request){
        .kind = plan->order.kind,
        .key_name = string_copy(plan->order.key_name),
        .lazy = plan->order.lazy,
        .only_due = plan->order.only_due,
        .caps = plan->order.caps,
    };
    if (plan->cron_text != NULL) {
        PASS(judge_cron(space->ring, plan, state, outcome, err));
    } else if (schedule_watches_keys(plan)) {
        PASS(judge_ages(space, plan, state, outcome, err));
    } else {
        PASS(judge_last_run(space->ring, plan, state, outcome, err));
    }
    return order->id != NULL ? admission_check(space, order, err) : ST_OK;
}

static status settle(const workspace *space, const schedule *plan, const verdict *outcome,
                     const char *problem, error *err)
{
    const schedule_state *next = &outcome->next;
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) rows = NULL;
    int64_t job_id = 0;
    PASS(pg_begin(space->ledger, &txn, err));
    PASS(PG_QUERY(txn, SQL_SCHEDULE_SETTLE, &rows, err, pg_text(plan->name), pg_int(next->revision),
                  pg_time(next->now_us), pg_time(next->look_us), pg_time(next->occurs_us),
                  pg_time(next->portion_us), pg_time(next->spread_until_us), pg_text(problem)));
    if (pg_changed(rows) > 0 && outcome->order.id != NULL) {
        PASS(schedule_add_job(txn, plan, STAGE_OWN, &outcome->order, &job_id, err));
    }
    PASS(pg_commit(txn, err));
    if (job_id != 0) {
        LOG_ABOUT(job_id, outcome->order.kind->name, request_only_tenant(&outcome->order));
        log_info("schedule %s: ordered job %" PRId64 " (%s)", plan->name, job_id,
                 outcome->order.kind->name);
    }
    return ST_OK;
}

/* What was due stays due, and status says why. */
static status postpone(const workspace *space, const schedule *plan, const schedule_state *state,
                       error *err)
{
    AUTO(char) problem = text_repair(err->message);
    if (!text_equal(problem, state->problem.message)) {
        log_warning("schedule %s cannot fire: %s", plan->name, problem);
    }
    verdict nothing = {.next = *state};
    nothing.next.look_us = state->now_us + AFTER_PROBLEM_US;
    return settle(space, plan, &nothing, problem, err);
}

static status look(const schedule_runner *runner, const schedule *plan, const schedule_state *state,
                   bool *acted, error *err)
{
    const workspace *space = runner->space;
    AUTO(pg_rows) claimed = NULL;
    PASS(PG_QUERY(space->ledger, SQL_SCHEDULE_CLAIM, &claimed, err, pg_text(plan->name),
                  pg_int(state->revision), pg_int(runner->space->worker_id),
                  pg_interval(space->lease_us)));
    if (pg_changed(claimed) == 0) {
        return ST_OK;
    }
    *acted = true;

    SCOPED(verdict) outcome = {.next = *state};
    status result = judge(space, plan, state, &outcome, err);
    if (result == ST_OK) {
        result = settle(space, plan, &outcome, NULL, err);
    } else if (result != ST_RETRY) {
        result = postpone(space, plan, state, err);
    }
    if (result != ST_OK) {
        error ignored = {0};
        (void)PG_QUERY(space->ledger, SQL_SCHEDULE_RELEASE, NULL, &ignored, pg_text(plan->name),
                       pg_int(runner->space->worker_id));
    }
    return result;
}

static status advance(const schedule_runner *runner, const schedule *plan, bool *acted, error *err)
{
    schedule_state state;
    PASS(schedule_state_read(runner->space, plan, &state, err));
    switch (next_chore(runner, plan, &state)) {
    case CHORE_ADOPT:
        *acted = true;
        return adopt(runner->space, plan, &state, err);
    case CHORE_FOLLOW_UP:
        *acted = true;
        return schedule_follow_up(runner->space, plan, state.ended_job, state.ended_stage, err);
    case CHORE_LOOK:
        return look(runner, plan, &state, acted, err);
    default:
        return ST_OK;
    }
}

status schedules_publish(const schedule_runner *runner, error *err)
{
    AUTO(json_t) definitions = json_object();
    for (size_t i = 0; i < runner->plans->count; i++) {
        const schedule *plan = &runner->plans->at[i];
        json_object_set_new(definitions, plan->name, json_string(plan->definition));
    }
    AUTO(char) text = json_to_text(definitions);
    return PG_QUERY(runner->space->ledger, SQL_SCHEDULES_PUBLISH, NULL, err,
                    pg_int(runner->space->worker_id), pg_text(text));
}

status schedules_advance(const schedule_runner *runner, bool *acted, error *err)
{
    status worst = ST_OK;
    *acted = false;
    for (size_t i = 0; i < runner->plans->count; i++) {
        const schedule *plan = &runner->plans->at[i];
        error problem = {0};
        const status result = advance(runner, plan, acted, &problem);
        if (result != ST_OK) {
            worst = result;
            *err = problem;
            error_wrap(err, "schedule %s", plan->name);
        }
    }
    return worst;
}

status schedules_pending(const schedule_runner *runner, bool *pending, error *err)
{
    *pending = false;
    for (size_t i = 0; i < runner->plans->count && !*pending; i++) {
        schedule_state state;
        PASS(schedule_state_read(runner->space, &runner->plans->at[i], &state, err));
        *pending = next_chore(runner, &runner->plans->at[i], &state) != CHORE_NONE;
    }
    return ST_OK;
}
