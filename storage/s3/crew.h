/* Works through many objects at once on one thread, as far as the source's gate allows. */
#pragma once

#include "storage/s3/store.h"

typedef struct {
    size_t count;

    /* How many slots that one needs; 0 if it cannot start yet. They start in order. */
    size_t (*slots)(void *self, size_t index);

    /* Runs as a task of the loop. A failure stops the loop, and with it the others. */
    status (*run)(void *self, size_t index, error *err);

    void *self;
} s3_work;

/* Returns when every task has ended: ST_OK, or what the loop was stopped with. */
status s3_crew_run(s3_store *store, http_loop *loop, const s3_work *work, error *err);
