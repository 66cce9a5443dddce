/*
 * Dropping old jobs from the ledger. A job's request stays for good, with how the job ended, so its
 * id never makes a second job. Any number of processes may prune at once.
 */
#pragma once

#include "base/json.h"
#include "base/pg.h"

/*
 * One short transaction on the jobs that ended more than age_us ago. Adds those that are gone to
 * *count. *more is false once it finds nothing to do.
 */
status prune_batch(pg *ledger, int64_t age_us, int64_t *count, bool *more, error *err);

/*
 * What is left of a job: {id, request_id, kind, state, ended_at, pruned}, or NULL if it has not
 * been pruned. *error_status is as the job had it.
 */
status prune_find(pg *ledger, int64_t job_id, json_t **summary, status *error_status, error *err);

/* Fails for a job that is not in the ledger: ST_NOT_FOUND, saying whether it was pruned. */
status prune_explain_absence(pg *ledger, int64_t job_id, error *err);
