/*
 * The outbox: events that wait in the ledger until they have been published. A trigger adds those
 * of jobs and erasures; docs/kafka.md has their schema.
 */
#pragma once

#include "base/json.h"
#include "base/pg.h"

/* From now on, every process that uses this ledger records events. Until then none does. */
status events_enable(pg *ledger, error *err);

typedef struct {
    const char *type;      /* such as "erasure.final" */
    const char *tenant;    /* or NULL */
    int64_t job_id;        /* or 0 */
    const json_t *details; /* an object of further fields, under 64 KiB; or NULL */
} event;

/* Call it in the transaction that makes the change. In SQL, this is add_event(). */
status events_add(pg *txn, const event *news, error *err);

typedef struct {
    bool enabled;
    int64_t oldest; /* the number of the oldest event, or 0 if none waits */
} outbox_state;

status events_survey(pg *ledger, outbox_state *state, error *err);

/* Takes or renews the right to publish, which one holder has at a time; and gives it up. */
status events_claim(pg *ledger, int64_t holder, int64_t lease_us, bool *held, error *err);
status events_release(pg *ledger, int64_t holder, error *err);

/* Start from {0}. */
typedef struct {
    names keys;
    names bodies;
    pg_array numbers;
} event_batch;

void event_batch_clear(event_batch *batch);

/*
 * Fills an empty batch with the oldest events. It holds no two of one job, nor two of one tenant
 * that have no job, so their order is kept whichever part of a batch gets through.
 */
status events_next(pg *ledger, event_batch *batch, error *err);

status events_delete(pg *ledger, event_batch *batch, error *err);
