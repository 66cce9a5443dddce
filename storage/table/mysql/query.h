/*
 * Statements with bound values, and their results.
 *
 * Faults that may pass (a lost connection, a deadlock, a lock timeout) are ST_RETRY. The server's
 * message is left out where it could quote a row.
 */
#pragma once

#include "storage/table/mysql/link.h"

typedef struct {
    size_t start;
    size_t size;
    bool is_null;
} maria_field;

/* The rows of one or more results that have the same fields, each as bytes. Start from {0}. */
typedef struct {
    size_t count;
    size_t width;
    buf bytes;
    maria_field *fields;
    size_t field_count;
    size_t capacity;
} maria_rows;

void maria_rows_clear(maria_rows *rows);

/* A NULL, or a field that is not there, is absent, "" or 0. Good until more rows are added. */
span maria_bytes(const maria_rows *rows, size_t row, size_t field);
NEVER_NULL const char *maria_text(const maria_rows *rows, size_t row, size_t field);
int64_t maria_number(const maria_rows *rows, size_t row, size_t field);

/* A statement that is being put together. Start from {0}. */
typedef struct {
    buf sql;
    MYSQL_BIND *values;
    size_t count;
    size_t capacity;
} maria_query;

void maria_query_clear(maria_query *query);

/* These give the next ? its value, which must last until the query has run. */
void maria_bind_text(maria_query *query, const char *text);
void maria_bind_bytes(maria_query *query, span bytes); /* absent for NULL */

/* Both append to rows, which may be NULL if the statement gives none. */
status maria_query_run(maria_link *link, maria_query *query, maria_rows *rows, error *err);
status maria_run(maria_link *link, const char *sql, maria_rows *rows, error *err);

/* Notes and words the failure that the connection has just reported. */
status maria_fail(maria_link *link, error *err);
