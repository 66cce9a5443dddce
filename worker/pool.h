/* The worker's threads, which take shards from the ledger, and the one that keeps their leases. */
#pragma once

#include "jobs/kind.h"
#include "jobs/shard.h"

enum {
    POOL_THREADS_MAX = 128
};

typedef struct pool pool;

/* Twice the cores, since half of a thread's time goes to waiting; 4 at least and 16 at most. */
size_t pool_default_threads(void);

/* A focused pool takes nothing until pool_focus. The workspace must outlive the pool, and has only
 * one at a time. */
status pool_start(const workspace *space, size_t threads, bool is_focused, pool **out, error *err);

/* Stops each thread at its next item, checkpoints what is done, and leaves the ledger. */
void pool_free(pool *self);
DEFINE_AUTO(pool, pool_free)

int64_t pool_worker_id(const pool *self);

typedef struct {
    job_counts counts;
    int64_t retries; /* turns that met a passing fault */
} kind_figures;

/* What this pool has checkpointed since it started, and what it is doing. */
typedef struct {
    kind_figures kinds[JOB_KIND_COUNT]; /* in the order of JOB_KINDS */
    int64_t threads;
    int64_t busy_threads;
} pool_figures;

pool_figures pool_measure(pool *self);

/* Serves only these jobs from now on, and the one named, if not 0, with its writers taken as
 * stopped. */
void pool_focus(pool *self, const job_focus *focus, int64_t offline_job);
