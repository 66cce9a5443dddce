/* What the files of TABLE_DRIVER share. self is a table_source. */
#pragma once

#include "storage/table/engine.h"

typedef struct {
    table_config config;
    const table_engine *engine;
    void *server; /* the engine's own */
    buf location;
} table_source;

/* What an item's detail points to. */
typedef struct {
    size_t column;
    const table_row *listed; /* NULL once it has been visited, since it may be out of date */
} table_detail;

status table_visit(void *self, item *items, size_t count, const visitor *guest, error *err);
status table_write(void *self, const source_batch *batch, error *err);
