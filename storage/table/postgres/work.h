/* One transaction on the application's database, set up the way that every statement needs it. */
#pragma once

#include <pthread.h>

#include "storage/table/engine.h"
#include "storage/table/postgres/shape.h"

typedef struct {
    const table_config *config;
    pg *pool;

    pthread_mutex_t lock;
    table_shape *shape; /* the latest, or NULL */
} postgres_server;

typedef enum {
    WORK_PLAIN,
    WORK_AFRESH, /* reads the catalog even if that was done a moment ago */
} work_manner;

/* Start from {0}. */
typedef struct {
    pg *txn;
    table_shape *shape;
} work;

/* ST_REFUSED on a standby, whose rows are not the latest. */
status work_begin(postgres_server *server, work_manner manner, work *out, error *err);

/* Rolls back what is not committed. */
void work_clear(work *open);

/* Whether the SQLSTATE of the last failure starts with that. */
bool work_failed_with(const work *open, const char *start);

/* The slots of POSTGRES_ENGINE that have a file of their own. self is a postgres_server. */
status postgres_page(void *self, const source_range *range, int64_t whole_max, table_rows **rows,
                     error *err);
status postgres_fetch(void *self, const table_ref *refs, size_t count, int64_t whole_max,
                      table_rows **rows, error *err);
status postgres_swap(void *self, const table_batch *batch, error *err);
status postgres_put(void *self, size_t column, const table_batch *batch, error *err);
