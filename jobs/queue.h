/* How requests become jobs, and jobs get their turn. */
#pragma once

#include "jobs/job.h"
#include "jobs/shard.h"

/*
 * Refuses a request that cannot work: ST_NOT_FOUND for an unknown or erased tenant or key, ST_USAGE
 * for one that the config does not allow for. Changes nothing, and needs no root.
 */
status queue_check(const workspace *space, const request *order, error *err);

/* The job that this request has already made, or 0. ST_REFUSED if its id stood for other content.
 */
status queue_find(const workspace *space, const request *order, int64_t *job_id, error *err);

typedef struct {
    const char *actor;     /* who asked, and by which way */
    int64_t pinned_worker; /* or 0 */
    bool is_accepted;      /* it was checked before, and only its job was lost */
} submission;

/* Checks a request and makes its job, or finds the job that it made before. */
status queue_submit(const workspace *space, const request *order, const submission *how,
                    int64_t *job_id, error *err);

/* Makes a job, unchecked, in the caller's transaction. Leaves *job_id alone if the id is taken. */
status queue_insert(pg *txn, const request *order, const char *request_id, const submission *how,
                    int64_t *job_id, error *err);

/* Starts the jobs that are due and next in line, unless another worker is just doing so. */
status queue_admit(pg *ledger, const job_focus *focus, error *err);

/* A job and all that stand before it. *paused_id is one of the latter that is paused, or 0. */
status queue_line(pg *ledger, const job *record, job_focus *line, int64_t *paused_id, error *err);

typedef enum {
    QUEUE_BUSY,
    QUEUE_IDLE,    /* no job is running, and none could start */
    QUEUE_STALLED, /* the same, but for jobs that have been stalled for longer than the patience */
} queue_load;

status queue_survey(pg *ledger, int64_t patience_us, queue_load *load, error *err);
