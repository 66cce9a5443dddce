/* Values on their way to and from PostgreSQL, in its binary form. */
#pragma once

#include <libpq-fe.h>

#include "base/buf.h"
#include "base/memory.h"
#include "base/names.h"

typedef enum {
    PG_TYPE_UNKNOWN = 0,
    PG_TYPE_BOOL = 16,
    PG_TYPE_BYTEA = 17,
    PG_TYPE_INT8 = 20,
    PG_TYPE_TEXT = 25,
    PG_TYPE_TIMESTAMPTZ = 1184,
    PG_TYPE_INTERVAL = 1186,
} pg_type;

/* One bound value. It borrows what it was made from. */
typedef struct {
    Oid type;
    span borrowed;
    uint8_t own[16];
    size_t own_size;
} pg_arg;

/* NULL text, an absent span and the time 0 are SQL's NULL. */
pg_arg pg_text(const char *text);
pg_arg pg_bytes(span bytes);
pg_arg pg_int(int64_t number);
pg_arg pg_bool(bool flag);
pg_arg pg_time(int64_t time_us);
pg_arg pg_interval(int64_t duration_us);

/* Text that the server reads as whatever type the statement needs there. */
pg_arg pg_literal(const char *text);

span pg_arg_bytes(const pg_arg *arg);

/* A one-dimensional array, for a batch in one statement: {.element = PG_TYPE_TEXT} starts one. */
typedef struct {
    pg_type element; /* bool, bytea, int8 or text */
    uint32_t count;
    buf bytes;
} pg_array;

void pg_array_clear(pg_array *array);
void pg_array_add(pg_array *array, pg_arg value);
pg_array pg_array_of_names(const names *list);

/* The array as a value, good until it changes. */
pg_arg pg_list(pg_array *array);

/* A text array, or for NULL that type's NULL. storage starts from {0}, and holds its bytes. */
pg_arg pg_names_or_null(const names *list, pg_array *storage);

/* A result. Getters lend from it, and give NULL, an absent span, 0 or false for SQL's NULL. */
typedef PGresult pg_rows;
DEFINE_AUTO(pg_rows, PQclear)

size_t pg_count(const pg_rows *rows);

/* How many rows an INSERT, UPDATE or DELETE touched. */
uint64_t pg_changed(pg_rows *rows);

const char *pg_get_text(const pg_rows *rows, size_t row, int column); /* text, name or json */
span pg_get_bytes(const pg_rows *rows, size_t row, int column);
int64_t pg_get_int(const pg_rows *rows, size_t row, int column); /* int2, int4 or int8 */
bool pg_get_bool(const pg_rows *rows, size_t row, int column);
int64_t pg_get_time(const pg_rows *rows, size_t row, int column);

/* Appends the first column of every row. */
void pg_get_names(const pg_rows *rows, names *out);
