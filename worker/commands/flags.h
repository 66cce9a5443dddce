/* Flags that commands in several files take, and what reads them. */
#pragma once

#include "jobs/request.h"
#include "worker/command.h"

extern const flag FLAG_SOURCE;
extern const flag FLAG_KEY;
extern const flag FLAG_MAX_ITEMS;
extern const flag FLAG_MAX_BYTES;
extern const flag FLAG_LOG_FORMAT;

/* Checks the tenant, which is the first operand, and --key; loads the config; finds --source. */
status flags_find_source(invocation *call, source **store, error *err);

/* Leaves a cap alone if its flag was not given. */
status flags_read_caps(const invocation *call, rate_caps *caps, error *err);

/* Applies --log-format, which then also holds for the error that ends the process. */
status flags_choose_log_format(const invocation *call, error *err);
