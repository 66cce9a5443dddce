/*
 * Putting together statements about the application's table, which is called t in them. A batch of
 * rows goes to the server as one array for each column, and is called n.
 */
#pragma once

#include "storage/table/postgres/shape.h"
#include "storage/table/rows.h"

enum {
    STATEMENT_ARGS_MAX = 4 * TABLE_COLUMNS_MAX + 4
};

/* Start from {.shape = shape}. */
typedef struct {
    const table_shape *shape;
    buf sql;
    pg_arg args[STATEMENT_ARGS_MAX];
    size_t arg_count;

    /* The batch, whose arrays are the first arguments, and the names of its columns. */
    pg_array arrays[STATEMENT_ARGS_MAX];
    size_t array_count;
    buf array_names;
} statement;

void statement_clear(statement *query);

#define SAY(query, ...) buf_format(&(query)->sql, __VA_ARGS__)

/* Binds a value, which it borrows, and returns its number. */
size_t statement_bind(statement *query, pg_arg value);

/* Binds a batch with the columns tenant, key0 and so on, and version. It comes before any other
 * value. */
void statement_bind_refs(statement *query, const table_ref *refs, size_t count);

/* The same, and for each value column set0, value0 and id0, and so on. */
void statement_bind_changes(statement *query, const table_change *const *changes, size_t count);

/* Says the batch as an item of FROM, with the further column place, which counts from 1. */
void statement_say_batch(statement *query);

/* Says that t belongs to the tenant whose name is that expression of type text. */
void statement_say_tenant(statement *query, const char *name);

/* Says that t is the row that n means. */
void statement_say_match(statement *query);

/* Runs what has been said, and forgets it. What is bound stays for the next statement. */
status statement_run(statement *query, pg *txn, pg_rows **rows, error *err);
