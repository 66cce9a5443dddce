/*
 * The settings that keep a job from going too fast. A job remembers those of whoever ordered it, so
 * a worker with a laxer config cannot weaken them: the stricter of the two holds.
 */
#pragma once

#include "base/json.h"
#include "jobs/workspace.h"

typedef struct {
    int64_t retire_after_us;
    int64_t shred_after_us;
    bool backs_up; /* there is an after_new_key */
} safeguards;

/* memo may be NULL. */
safeguards safeguards_of(const workspace *space, const json_t *memo);

/* Adds this process's to a job's memo. */
void safeguards_remember(const workspace *space, json_t *memo);

/* Makes this process's the job's, when it is ordered or retried. */
status safeguards_store(const workspace *space, pg *txn, int64_t job_id, error *err);
