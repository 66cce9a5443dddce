/* Shards: the ranges that a step is cut into, which workers claim one at a time. */
#pragma once

#include "jobs/workspace.h"

/* A place in the order of tenants, then items. Owns its parts. */
typedef struct {
    char *tenant;
    buf position;
    bool is_within; /* false: the end of that tenant */
} mark;

void mark_clear(mark *place);

/* Copies both. An absent position is the end of the tenant. */
void mark_set(mark *place, const char *tenant, span position);
span mark_position(const mark *place);

typedef enum {
    ROLE_START, /* runs a step that runs once, or cuts the job's tenants into batches */
    ROLE_LIST,  /* cuts a batch's items in one source into pages */
    ROLE_WORK,
} shard_role;

typedef struct {
    int64_t id;
    int64_t job_id;
    int64_t round;
    shard_role role;
    char *source;
    mark from; /* left out */
    mark to;   /* included; its tenant is NULL if there is no bound */

    int64_t fence;   /* larger for each holder, so that an earlier one's checkpoint is refused */
    unsigned faults; /* passing faults in a row */
    bool abandoned;  /* the holder before this one vanished */

    int64_t fleet_threads; /* of all workers, when it was claimed */
} shard;

void shard_free(shard *part);
DEFINE_AUTO(shard, shard_free)

/* The jobs that a worker serves. A NULL focus stands for all of them. */
typedef struct {
    int64_t *ids;
    size_t count;
} job_focus;

void job_focus_clear(job_focus *focus);
pg_arg job_focus_arg(const job_focus *focus, pg_array *storage);

/* Leases a shard of the job that has had least of the pool. *part is NULL if there is none. */
status shard_claim(const workspace *space, int64_t worker_id, const job_focus *focus, shard **part,
                   error *err);

/* Ends a lease at once, after a turn whose checkpoint could not be saved. */
status shard_abandon(const workspace *space, const shard *part, error *err);

/* New shards of one role, on their way into the ledger. Start from {0}. */
typedef struct {
    shard_role role;
    pg_array sources;
    pg_array from_tenants;
    pg_array from_positions;
    pg_array to_tenants;
    pg_array to_positions;
} shard_batch;

void shard_batch_clear(shard_batch *batch);
void shard_batch_add(shard_batch *batch, const char *source_name, const mark *from, const mark *to);
status shard_batch_store(pg *txn, const shard *parent, shard_batch *batch, error *err);
