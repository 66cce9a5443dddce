/* One turn of one thread at one part of a job: what a step is given, and what it hands back. */
#pragma once

#include "jobs/job.h"
#include "jobs/lease.h"
#include "jobs/workspace.h"

/* Where the job goes from here. Only a step that runs once may set it. */
typedef struct {
    const char *step;  /* NULL for the next */
    int64_t wait_us;   /* how long the job waits first */
    bool starts_over;  /* forget the counts, failures and census so far */
    job_state ends_as; /* a final state, to end the job so whatever the step returns */
} task_exit;

typedef struct {
    const workspace *space;
    const job *record;
    const request *order;

    lease *hold; /* NULL in a dry run */
    bool dry;
    bool offline;

    /* A step that runs once may change it; later steps see the changes. */
    json_t *memo;

    tally sum;
    task_exit exit;
    amount paid; /* what the caps have allowed and the task has not used yet */
} task;

/* memo starts as a copy of the job's. */
task task_begin(const workspace *space, const job *record, lease *hold);
void task_clear(task *work);

/* ST_STOPPED once the task should stop. Takes a task; typed for use as a callback. */
status task_proceed(void *work, error *err);

/* Sleeps, but not past a call to stop. */
status task_sleep(task *work, int64_t duration_us, error *err);

rate_caps task_caps(const task *work);

/* Waits until the job's caps, which all workers share, allow this much more. */
status task_pace(task *work, amount wanted, error *err);

/* Appends, in order, the job's tenants in a range. */
status task_tenants(const task *work, const tenant_query *range, names *found, error *err);
