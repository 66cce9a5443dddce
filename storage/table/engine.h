/*
 * What a table source asks of one kind of database server. Everything about SQL is behind this;
 * names, base64, batching and the visitor are in front of it. Every slot is thread-safe.
 */
#pragma once

#include "storage/source.h"
#include "storage/table/config.h"
#include "storage/table/rows.h"

typedef struct {
    table_change *changes;
    size_t count;

    /* Asked inside each transaction, just before it commits. */
    status (*proceed)(void *self, error *err);
    void *self;
} table_batch;

typedef struct {
    /* Connects to nothing yet. Appends the server's address, without credentials. */
    status (*open)(const table_config *config, buf *address, void **self, error *err);
    void (*close)(void *self);

    /* These three have the contracts of source.h. */
    status (*marker)(void *self, buf *marker, error *err);
    status (*check_replace)(void *self, error *err);
    status (*open_write)(void *self, open_write *oldest, error *err);

    /*
     * A range's first rows in order, range->limit of them at most. Values of up to whole_max bytes
     * come whole, and the others as heads. *rows may be left NULL if there are none.
     */
    status (*page)(void *self, const source_range *range, int64_t whole_max, table_rows **rows,
                   error *err);

    /* As page, for those of the given rows that exist, in any order. ST_NOT_FOUND for a bad key. */
    status (*fetch)(void *self, const table_ref *refs, size_t count, int64_t whole_max,
                    table_rows **rows, error *err);

    /* Makes each change if its row still has that version and digest, and sets the outcomes. */
    status (*swap)(void *self, const table_batch *batch, error *err);

    /* Sets one value column in rows that all differ, inserting those that are missing. */
    status (*put)(void *self, size_t column, const table_batch *batch, error *err);
} table_engine;
