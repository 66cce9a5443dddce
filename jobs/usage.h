/* How much data is under each key, as the last complete sweep of each source counted it. */
#pragma once

#include "jobs/task.h"

/* A step, for after a sweep: makes the job's census the latest count for these tenants. */
status usage_publish(task *work, const names *tenants, error *err);

/* For each tenant: its state, its keys' ages, and the share of data under its active keys. */
status usage_report(const workspace *space, const names *tenants, json_t *into, error *err);
