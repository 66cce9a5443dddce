/* From a command line to a job: what all the commands that order one have in common. */
#pragma once

#include "jobs/kind.h"
#include "worker/command.h"

extern const flag FLAG_ALL, FLAG_FROM, FLAG_COLUMN, FLAG_REQUEST_ID, FLAG_DRY_RUN, FLAG_LAZY;
extern const flag FLAG_REASON, FLAG_PURGE, FLAG_NOW, FLAG_YES;

/* Builds the request and checks it; then previews it, or enqueues and follows it. */
status order_place(invocation *call, const job_kind *kind, error *err);
