/* What the pool's threads share with its keeper. */
#pragma once

#include <pthread.h>

#include "jobs/lease.h"
#include "worker/pool.h"

typedef struct {
    pool *owner;
    pthread_t thread;

    int64_t shard_id; /* 0 while idle; guarded by the pool's lock, as is fence */
    int64_t fence;
    lease hold;
} slot;

struct pool {
    const workspace *space;
    worker_identity identity;
    char *name;
    bool is_focused;
    slot *slots;
    size_t slot_count; /* of threads that have started */

    pthread_t keeper;
    bool has_keeper;
    pg *session;  /* the keeper's */
    int doorbell; /* an eventfd that wakes the keeper */
    _Atomic bool keeper_stops;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool may_have_work;
    bool stops;
    job_focus focus;
    int64_t offline_job;
    pool_figures figures;
};

/* Has one idle thread look for work. If it finds some, it wakes the next. */
void pool_wake_one(pool *self);

/* Copies the focus, and returns it; or NULL if the pool serves every job. */
const job_focus *pool_copy_focus(pool *self, job_focus *copy);

/* pool_keeper.c: connects, and then as a thread renews leases, admits jobs and listens for work. */
status keeper_connect(pool *self, error *err);
void *keeper_run(void *self);
