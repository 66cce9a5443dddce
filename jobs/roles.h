/*
 * What a turn does, by its shard's role. A step begins as one shard, which cuts the job's tenants
 * into batches. For a sweep, each batch is then listed in each source and cut into pages, while
 * other threads already work on the first of them.
 */
#pragma once

#include "jobs/checkpoint.h"

enum {
    TENANTS_PER_BATCH = 250
};

/* Fills in the checkpoint's from, is_exhausted and offspring, which stay true after a failure. */
status role_run(checkpoint *point, error *err);
