/* Jobs as the JSON that docs/jobs.md describes. */
#pragma once

#include "jobs/job.h"

/* Without its failures or census. */
json_t *report_summary(const job *record);

/* An array of the summaries of the jobs that pass, newest first. */
status report_list(pg *ledger, const job_filter *filter, json_t **out, error *err);

/* With the failures and census that the ledger holds. */
status report_job(pg *ledger, const job *record, json_t **out, error *err);

/* What a dry run found. */
json_t *report_preview(const request *order, const tally *sum);
