/* What is read off an installation for monitoring. docs/monitoring.md says what each figure means.
 */
#pragma once

#include "jobs/readings.h"

extern const reading_kind QUEUE_READING;
extern const reading_kind KEY_READING;
extern const reading_kind ROOT_READING;

/* Counts the jobs that have not ended, into an object with a member for each such state. */
status figures_count_open_jobs(pg *ledger, json_t **counts, error *err);
