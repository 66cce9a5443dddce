/* What happens once a job is in the ledger: it is printed, followed, or run in this process. */
#pragma once

#include "worker/command.h"
#include "worker/pool.h"

extern const flag FLAG_WAIT;
extern const flag FLAG_RUN;
extern const flag FLAG_OFFLINE;
extern const flag FLAG_THREADS;

typedef struct {
    bool waits;
    bool offline;
    pool *workers; /* with --run */
} follower;

void follower_clear(follower *self);

/* Checks the four flags above against each other. Touches nothing. */
status follower_check_flags(const invocation *call, error *err);

/* Reads them, and for --run starts a pool that has no work yet. */
status follower_start(const invocation *call, follower *self, error *err);

/* The worker that must have the job to itself, or 0: only this process knows of --offline. */
int64_t follower_pin(const follower *self);

/* Follows the job if that was asked for, prints it, and sets the exit code. */
status follower_finish(invocation *call, follower *self, int64_t job_id, error *err);

/* The same for a job that was not found. Unless it was pruned, ST_NOT_FOUND with err as it is. */
status follower_answer_pruned(invocation *call, const follower *self, int64_t job_id, error *err);
