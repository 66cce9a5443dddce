/* Moving a job along. Each call is made in a transaction that has locked the job's row. */
#pragma once

#include "jobs/job.h"

typedef struct {
    job_state state;
    int64_t round;
} job_lock;

/* Locks are taken on the job first, then on its shards. */
status transition_lock(pg *txn, int64_t job_id, job_lock *found, error *err);

/* Opens a step with its first shard. A job that has to wait for it becomes waiting. */
status transition_enter(pg *txn, int64_t job_id, const char *step, int64_t wait_us, error *err);

/* Voids the job's shards, counts, failures and census. */
status transition_start_over(pg *txn, int64_t job_id, error *err);

/* Ends the job. JOB_DONE becomes JOB_INCOMPLETE if anything failed. problem goes with a code. */
status transition_end(pg *txn, int64_t job_id, job_state state, status code, const error *problem,
                      error *err);

/* Notes a fault that the job is sitting out, or with NULL that it is moving again. */
status transition_stall(pg *txn, int64_t job_id, const error *fault, error *err);
