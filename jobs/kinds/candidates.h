/* The keys that a retire job set out to destroy, as the ledger remembers them between its scans. */
#pragma once

#include "jobs/kind.h"

/* Makes these keys candidates, or brings their state and due time up to date. */
status candidates_store(const task *work, const key_refs *keys, error *err);

/* A step: forgets those that were chosen before the job was retried. */
status candidates_drop(task *work, error *err);

/* Adds the hex ids of some tenants' candidates to an object, as its keys. */
status candidates_load(const task *work, const names *tenants, json_t *ids, error *err);

/* The tenants that have a candidate left. */
tenant_pager candidates_tenants;

typedef struct {
    int64_t superseded;
    int64_t retired;
    int64_t destroyed;
    int64_t scan_due_us; /* from when a scan can move the next of them on */
} candidate_summary;

status candidates_summarise(const task *work, candidate_summary *summary, error *err);

/* ST_REFUSED, saying why and what to do, if the last scan kept any candidate from moving on. */
status candidates_explain(const task *work, error *err);
