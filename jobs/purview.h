/* Finding the jobs that lie wholly within what someone may see. */
#pragma once

#include "jobs/job.h"

typedef struct {
    const names *kinds; /* or NULL for any */
    bool all_tenants;   /* which jobs for all tenants, or for none, need */
    const names *tenants;
    const names *keys; /* as TENANT/KEY */
} purview;

typedef struct {
    int64_t id;         /* or 0 for any */
    int64_t before;     /* only lower ids; or 0 */
    const char *state;  /* or NULL */
    const char *tenant; /* or NULL */
    int64_t limit;
} purview_query;

/* Calls visit with each, newest first. The job is lent for the call. */
status purview_each(pg *ledger, const purview *view, const purview_query *query,
                    status (*visit)(void *self, const job *record, error *err), void *self,
                    error *err);

/* The id of the job that a request id made, whoever may see it and even if it is pruned; or 0. */
status purview_find_request(pg *ledger, const char *request_id, int64_t *id, error *err);
