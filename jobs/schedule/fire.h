/*
 * Firing schedules. Any number of workers may do so at once: a job is made in the transaction that
 * moves its schedule on, and only if nobody else has moved it since it was read.
 */
#pragma once

#include "jobs/schedule/state.h"

typedef struct {
    const workspace *space;
    const schedule_list *plans;
    int64_t started_us; /* by the ledger's clock; a look from before then is not relied on */
} schedule_runner;

/* Tells other workers which definitions this one has. */
status schedules_publish(const schedule_runner *runner, error *err);

/* Does the next thing that each schedule needs. *acted says that more may follow at once. */
status schedules_advance(const schedule_runner *runner, bool *acted, error *err);

/* Whether any of them needs something now. Changes nothing. */
status schedules_pending(const schedule_runner *runner, bool *pending, error *err);
