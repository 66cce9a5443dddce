/* What the ledger knows of a schedule. Times are by the ledger's clock; 0 is "never". */
#pragma once

#include "jobs/job.h"
#include "jobs/schedule/schedule.h"
#include "jobs/workspace.h"

typedef enum {
    STAGE_OWN,
    STAGE_SWEEP,
    STAGE_RETIRE,
} schedule_stage;

typedef struct {
    int64_t now_us;
    int64_t revision; /* 0 if no worker has met the schedule */
    bool is_same;     /* the definition in force is the one that was asked about */
    bool is_upheld;   /* a live worker has the definition in force */

    int64_t created_us;
    int64_t occurs_us;
    int64_t portion_us;
    int64_t spread_until_us;
    int64_t look_us;
    int64_t looked_us;
    error problem;

    /* The latest of its own jobs. While that is open, there is no next. */
    struct {
        int64_t id;
        job_state state;
        bool is_open;
        int64_t created_us;
        int64_t ended_us;
    } last;

    /* An open job that has ended, and so is to be followed up, retried or closed. */
    int64_t ended_job;
    schedule_stage ended_stage;
} schedule_state;

status schedule_state_read(const workspace *space, const schedule *plan, schedule_state *state,
                           error *err);

/* For a schedule that goes by its last run: when the next is due. */
int64_t schedule_next_run_us(const schedule *plan, const schedule_state *state);

/* Until when the rest of a large fleet, or what a cancelled job left, must wait. */
int64_t schedule_held_until_us(const schedule *plan, const schedule_state *state);

/* Has workers look at once, because a key's own age has been set. */
status schedule_notice_ages(const workspace *space, error *err);

/* Makes a schedule's job in txn, unless its id is taken. */
status schedule_add_job(pg *txn, const schedule *plan, schedule_stage stage, const request *order,
                        int64_t *job_id, error *err);
