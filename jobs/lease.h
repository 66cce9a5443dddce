/* Workers, and their hold on the shards that they are running. */
#pragma once

#include <stdatomic.h>

#include "jobs/request.h"
#include "jobs/tally.h"

/* Shared between the thread that runs a shard and the one that renews its lease. */
typedef struct {
    _Atomic int64_t valid_until_us; /* by clock_steady_us; never later than the ledger's own */
    _Atomic bool recalled;          /* stop, and checkpoint what is done */
    _Atomic int64_t max_items;
    _Atomic int64_t max_bytes;
    _Atomic int64_t items_done;
    _Atomic int64_t bytes_done;
} lease;

typedef struct {
    int64_t id; /* random and positive */
    const char *name;
    int64_t threads;  /* 0 for a service, which takes no job and is not reported as a worker */
    bool is_resident; /* it serves every job, and is asked before a root changes */
} worker_identity;

status worker_id_make(int64_t *id, error *err);

typedef struct {
    int64_t shard_id;
    int64_t fence;
    amount done;

    /* The answer. A shard that is not held any more gets neither flag. */
    bool held;
    bool wanted;
    rate_caps caps;
} renewal;

/* Ties a worker's life to a reserved connection, so that its death is seen before its leases end.
 */
status worker_attach(pg *session, const worker_identity *self, error *err);

/* When it entered the ledger, by the ledger's clock; 0 if it has not. */
status worker_started_at(pg *ledger, int64_t id, int64_t *started_us, error *err);

/* Says that the worker lives, and renews its leases. */
status worker_renew(pg *session, const worker_identity *self, int64_t lease_us, renewal *renewals,
                    size_t count, error *err);

/* Frees the shards of dead workers, and drops those that no job wants any more. */
status workers_reap(pg *session, const worker_identity *self, int64_t lease_us, error *err);

status worker_detach(pg *session, const worker_identity *self, error *err);

/* The live workers, as a JSON array. */
status workers_report(pg *ledger, int64_t lease_us, json_t **out, error *err);
