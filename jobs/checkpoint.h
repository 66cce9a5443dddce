/*
 * A checkpoint ends a turn at a shard. In one transaction it stores what the turn did, gives the
 * shard back or deletes it, and moves the job on if that was the last of its step. It is refused if
 * the shard has passed to someone else, so nothing is counted twice.
 */
#pragma once

#include "jobs/kind.h"
#include "jobs/shard.h"

typedef struct {
    task *work;
    const job_step *step; /* NULL if the turn never got as far as knowing it */

    /* Its from has been moved over everything that is done, and over nothing else. */
    shard *part;
    bool is_exhausted;
    shard_batch offspring;

    status result; /* of the turn */
    error problem;
} checkpoint;

typedef struct {
    bool job_settled; /* it has ended, or begun to wait */
    int64_t retry_in_us;
    const job_kind *kind; /* NULL if this program lacks it */
    job_counts counted;
} checkpoint_effect;

/* ST_STOPPED if the shard is no longer this holder's. Safe to repeat. */
status checkpoint_save(checkpoint *point, checkpoint_effect *effect, error *err);
