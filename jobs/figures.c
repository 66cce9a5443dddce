#include "jobs/figures.h"

#include "base/clock.h"
#include "base/log.h"
#include "jobs/figures.sql.h"
#include "jobs/kinds/kinds.h"
#include "jobs/schedule/ages.h"
#include "jobs/schedule/report.h"

static void set_figure(json_t *figures, const char *name, int64_t value)
{
    json_object_set_new(figures, name, json_integer(value));
}

/* Each row is a name and a number. */
static json_t *figures_of(const pg_rows *rows)
{
    json_t *figures = json_object();
    for (size_t i = 0; i < pg_count(rows); i++) {
        set_figure(figures, pg_get_text(rows, i, 0), pg_get_int(rows, i, 1));
    }
    return figures;
}

status figures_count_open_jobs(pg *ledger, json_t **counts, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(ledger, SQL_OPEN_JOBS_COUNT, NULL, 0, &rows, err));
    *counts = figures_of(rows);
    return ST_OK;
}

static status read_queue(const workspace *space, const schedule_list *plans, json_t *figures,
                         error *err)
{
    (void)plans;
    pg *ledger = space->ledger;
    AUTO(json_t) open = NULL;
    AUTO(json_t) late_shreds = json_array();
    AUTO(pg_rows) recent = NULL;
    AUTO(pg_rows) backlog = NULL;
    PASS(figures_count_open_jobs(ledger, &open, err));
    PASS(shreds_report_overdue(ledger, late_shreds, err));
    PASS(PG_QUERY(ledger, SQL_RECENT_JOBS_COUNT, &recent, err, pg_interval(DAY_US)));
    PASS(PG_QUERY(ledger, SQL_BACKLOG_MEASURE, &backlog, err, pg_interval(space->lease_us)));

    json_object_set(figures, "open_jobs", open);
    json_object_set_new(figures, "recent_jobs", figures_of(recent));
    json_object_update_new(figures, figures_of(backlog));
    set_figure(figures, "overdue_erasures", (int64_t)json_array_size(late_shreds));
    return ST_OK;
}

static status read_keys(const workspace *space, const schedule_list *plans, json_t *figures,
                        error *err)
{
    static const char *const LEVELS[] = {"intermediate", "kek", "dek"};
    const job_kind *const rotations[] = {&ROTATE_INTERMEDIATE, &ROTATE_KEK, &ROTATE_DEK};

    AUTO(json_t) ages = json_object();
    for (size_t i = 0; i < COUNT_OF(LEVELS); i++) {
        int64_t age_us = 0;
        PASS(age_of_oldest(space, rotations[i], &age_us, err));
        set_figure(ages, LEVELS[i], age_us / SECOND_US);
    }
    AUTO(json_t) schedules = json_array();
    AUTO(json_t) overdue = json_array();
    PASS(schedules_report(space, plans, schedules, overdue, err));

    json_object_set(figures, "oldest_key_age_seconds", ages);
    set_figure(figures, "overdue_rotations", (int64_t)json_array_size(overdue));
    return ST_OK;
}

/* A worker keeps what its root has opened, and would not notice until a restart that it is gone. */
static status read_root(const workspace *space, const schedule_list *plans, json_t *figures,
                        error *err)
{
    (void)plans;
    keyring *ring = space->bare_ring;
    SCOPED(parent_list) keys = {0};
    const char *active = NULL;
    PASS(ring->parents(ring, LEVEL_INTERMEDIATE, NULL, &keys, err));
    for (size_t i = 0; i < keys.count; i++) {
        active = keys.at[i].state == KEY_ACTIVE ? keys.at[i].owner : active;
    }

    error problem = {0};
    const bool is_up = ring->check_root(ring, active, &problem) == ST_OK;
    if (!is_up) {
        log_warning("the root does not pass its check: %s", problem.message);
    }
    set_figure(figures, "root_up", is_up);
    return ST_OK;
}

const reading_kind QUEUE_READING = {"queue", 5 * SECOND_US, read_queue};
const reading_kind KEY_READING = {"keys", MINUTE_US, read_keys};
const reading_kind ROOT_READING = {"root", MINUTE_US, read_root};
