#include "jobs/schedule/report.h"

#include <inttypes.h>

#include "jobs/kinds/kinds.h"
#include "jobs/schedule/ages.h"
#include "jobs/schedule/report.sql.h"

/* Long enough for a worker to be restarted. */
#define CRON_GRACE_US (5 * MINUTE_US)
#define SHRED_GRACE_US MINUTE_US

typedef struct {
    const workspace *space;
    const schedule *plan;
    schedule_state state;
    json_t *overdue;
    bool has_nobody;  /* every tenant that it lists is skipped, so it never runs */
    bool has_no_keys; /* it goes by keys' own ages, and none has one */
} inquiry;

typedef struct {
    const char *type;
    const char *schedule; /* or NULL */
    int64_t job_id;       /* or 0 */
    int64_t since_us;
} lapse;

PRINTF_LIKE(3) static void add_lapse(json_t *overdue, lapse what, const char *pattern, ...)
{
    va_list args;
    va_start(args, pattern);
    AUTO(char) message = string_vformat(pattern, args);
    va_end(args);
    json_array_append_new(overdue,
                          json_pack("{s:s, s:o, s:o, s:o, s:o}", "type", what.type, "message",
                                    json_text(message), "since", json_time(what.since_us),
                                    "schedule", json_text(what.schedule), "job",
                                    what.job_id != 0 ? json_integer(what.job_id) : json_null()));
}

static bool is_late(const inquiry *self, const schedule *plan, int64_t due_us)
{
    const int64_t slack_us = schedule_slack_us(plan);
    const int64_t grace_us = plan->cron_text != NULL ? CRON_GRACE_US : slack_us;
    return time_window_next(&plan->window, due_us + slack_us) + grace_us < self->state.now_us;
}

static void add_own_lapse(const inquiry *self, lapse what, const age_survey *due)
{
    const aged_key *first = &due->at[0];
    add_lapse(self->overdue, what,
              "%s tenant%s a key older than its own max age; %s/%s is %s old, and allows %s",
              text_count(due->count).text, due->count == 1 ? " has" : "s have", first->owner,
              first->key_name,
              duration_format(self->state.now_us - first->due_us + first->max_age_us).text,
              duration_format(first->max_age_us).text);
}

static status weigh_keys(inquiry *self, int64_t *due_us, error *err)
{
    const schedule *plan = self->plan;
    SCOPED(age_survey) due = {0};
    PASS(age_survey_take(self->space, plan, self->state.now_us, &due, err));
    *due_us = due.count > 0 ? due.at[0].due_us : due.next_due_us;
    self->has_no_keys = due.pace.max_age_us == 0;

    /* A large fleet that is being worked off as planned is not late. */
    if (due.count == 0 || !is_late(self, &due.pace, MAX_OF(*due_us, self->state.portion_us))) {
        return ST_OK;
    }
    const lapse what = {"key_age", plan->name, .since_us = *due_us};
    if (plan->order.only_due) {
        add_own_lapse(self, what, &due);
        return ST_OK;
    }
    const label age = duration_format(self->state.now_us - *due_us + plan->max_age_us);
    const label limit = duration_format(plan->max_age_us);
    if (plan->order.kind == &ROTATE_INTERMEDIATE) {
        add_lapse(self->overdue, what, "the intermediate key is %s old, and schedule %s allows %s",
                  age.text, plan->name, limit.text);
        return ST_OK;
    }
    add_lapse(self->overdue, what,
              "%s tenant%s a %s older than the %s that schedule %s allows; that of %s is %s old",
              text_count(due.count).text, due.count == 1 ? " has" : "s have",
              plan->order.kind == &ROTATE_DEK ? "DEK" : "KEK", limit.text, plan->name,
              due.at[0].owner, age.text);
    return ST_OK;
}

static int64_t weigh_runs(const inquiry *self)
{
    const schedule *plan = self->plan;
    const schedule_state *state = &self->state;
    int64_t due_us = schedule_next_run_us(plan, state);
    if (plan->cron_text != NULL) {
        due_us = state->occurs_us != 0 ? state->occurs_us : cron_next(&plan->times, state->now_us);
    }
    if (self->has_nobody || !is_late(self, plan, due_us) ||
        (state->last.is_open && state->last.state == JOB_WAITING)) {
        return due_us;
    }

    const char *problem = state->problem.message;
    AUTO(char) cause = state->last.is_open
                           ? string_format("; its job %" PRId64 " is %s", state->last.id,
                                           JOB_STATE_NAMES[state->last.state])
                           : string_format("%s%s", problem[0] != '\0' ? ": " : "", problem);
    add_lapse(self->overdue, (lapse){"schedule", plan->name, .since_us = due_us},
              "schedule %s was due at %s%s", plan->name, clock_format(due_us).text, cause);
    return due_us;
}

static status weigh_jobs(const inquiry *self, error *err)
{
    const char *name = self->plan->name;
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(self->space->ledger, SQL_SCHEDULE_BAD_JOBS, &rows, err, pg_text(name)));
    for (size_t i = 0; i < pg_count(rows); i++) {
        const lapse what = {"job", name, pg_get_int(rows, i, 0), pg_get_time(rows, i, 3)};
        const char *cause = pg_get_text(rows, i, 4);
        add_lapse(self->overdue, what, "job %" PRId64 " (%s) of schedule %s ended %s%s%s",
                  what.job_id, pg_get_text(rows, i, 1), name, pg_get_text(rows, i, 2),
                  cause != NULL ? ": " : "", cause != NULL ? cause : "");
    }
    return ST_OK;
}

static status list_skipped(const inquiry *self, json_t *into, error *err)
{
    keyring *ring = self->space->ring;
    const names *listed = &self->plan->order.tenants;
    SCOPED(names) usable = {0};
    PASS(ring->tenants(ring, &(tenant_query){TENANTS_USABLE, .among = listed}, &usable, err));
    for (size_t i = 0; i < listed->count; i++) {
        if (!names_search(&usable, listed->at[i])) {
            json_array_append_new(into, json_text(listed->at[i]));
        }
    }
    return ST_OK;
}

static json_t *describe(const inquiry *self, int64_t due_us, bool is_overdue)
{
    const schedule *plan = self->plan;
    const schedule_state *state = &self->state;
    const int64_t held_us = schedule_held_until_us(plan, state);
    const int64_t next_us =
        time_window_next(&plan->window, MAX_OF(MAX_OF(due_us, held_us), state->now_us));
    json_t *last = state->last.id == 0
                       ? json_null()
                       : json_pack("{s:I, s:s, s:o}", "id", (json_int_t)state->last.id, "state",
                                   JOB_STATE_NAMES[state->last.state], "created_at",
                                   json_time(state->last.created_us));
    return json_pack(
        "{s:s, s:s, s:o, s:o, s:o, s:o, s:o, s:b, s:b, s:[]}", "name", plan->name, "kind",
        plan->order.kind->name, "cron", json_text(plan->cron_text), "max_age_seconds",
        plan->max_age_us > 0 ? json_integer(plan->max_age_us / SECOND_US) : json_null(), "window",
        json_text(plan->window_text), "next_at", json_time(next_us), "last_job", last, "overdue",
        is_overdue, "in_force", state->is_same, "skipped_tenants");
}

status schedules_report(const workspace *space, const schedule_list *plans, json_t *schedules,
                        json_t *overdue, error *err)
{
    for (size_t i = 0; i < plans->count; i++) {
        inquiry self = {space, &plans->at[i], .overdue = overdue};
        const size_t before = json_array_size(overdue);
        int64_t due_us = 0;
        AUTO(json_t) skipped = json_array();
        PASS(schedule_state_read(space, self.plan, &self.state, err));
        PASS(list_skipped(&self, skipped, err));
        self.has_nobody = json_array_size(skipped) > 0 &&
                          json_array_size(skipped) == self.plan->order.tenants.count;
        if (schedule_watches_keys(self.plan)) {
            PASS(weigh_keys(&self, &due_us, err));
        } else {
            due_us = weigh_runs(&self);
        }
        PASS(weigh_jobs(&self, err));
        if (self.plan->is_silent && self.has_no_keys) {
            continue;
        }

        json_t *entry = describe(&self, due_us, json_array_size(overdue) > before);
        json_array_append_new(schedules, entry);
        json_object_set(entry, "skipped_tenants", skipped);
    }
    return ST_OK;
}

status shreds_report_overdue(pg *ledger, json_t *overdue, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_SHREDS_OVERDUE, &rows, err, pg_interval(SHRED_GRACE_US)));
    for (size_t i = 0; i < pg_count(rows); i++) {
        const lapse what = {"shred", NULL, pg_get_int(rows, i, 0), pg_get_time(rows, i, 3)};
        const char *tenant = pg_get_text(rows, i, 1);
        const char *state = pg_get_text(rows, i, 2);
        const char *cause = pg_get_text(rows, i, 4);
        if (pg_get_bool(rows, i, 5)) {
            add_lapse(overdue, what, "the shred of %s, job %" PRId64 ", ended %s%s%s", tenant,
                      what.job_id, state, cause != NULL ? ": " : "", cause != NULL ? cause : "");
        } else {
            add_lapse(overdue, what, "the shred of %s, job %" PRId64 ", was due at %s and is %s",
                      tenant, what.job_id, clock_format(what.since_us).text, state);
        }
    }
    return ST_OK;
}
