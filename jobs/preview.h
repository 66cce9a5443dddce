/* A dry run: it walks a job's steps in this thread, and changes nothing, not even the ledger. */
#pragma once

#include "jobs/kind.h"

/* Gives the report of what would happen, or fails as the job's first step would. */
status preview_run(const workspace *space, const request *order, json_t **report, error *err);
