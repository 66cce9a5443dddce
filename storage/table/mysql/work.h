/* What the files of MYSQL_ENGINE share. self is a maria_server. */
#pragma once

#include <pthread.h>

#include "storage/table/engine.h"
#include "storage/table/mysql/shape.h"

typedef struct {
    const table_config *config;
    maria_address address;
    maria_name name;
    maria_pool *pool;

    pthread_mutex_t lock;
    maria_shape *shape; /* the latest, or NULL */

    pthread_mutex_t watch_lock; /* held while asking for InnoDB's transactions */
} maria_server;

/* A connection, and the table's shape. Start from {0}. */
typedef struct {
    maria_link link;
    maria_shape *shape;
} maria_work;

status maria_work_begin(maria_server *server, maria_work *work, error *err);
void maria_work_clear(maria_work *work);

status maria_page(void *self, const source_range *range, int64_t whole_max, table_rows **rows,
                  error *err);
status maria_fetch(void *self, const table_ref *refs, size_t count, int64_t whole_max,
                   table_rows **rows, error *err);
status maria_swap(void *self, const table_batch *batch, error *err);
status maria_put(void *self, size_t column, const table_batch *batch, error *err);
status maria_open_write(void *self, open_write *oldest, error *err);
