#include "base/pg_value.h"

#include <string.h>

/* PostgreSQL counts from the year 2000. */
#define EPOCH_OFFSET_US INT64_C(946684800000000)

enum {
    ARRAY_HEADER_SIZE = 20
};

pg_arg pg_text(const char *text)
{
    return (pg_arg){.type = PG_TYPE_TEXT, .borrowed = text != NULL ? span_of_text(text) : NO_SPAN};
}

pg_arg pg_literal(const char *text)
{
    pg_arg arg = pg_text(text);
    arg.type = PG_TYPE_UNKNOWN;
    return arg;
}

pg_arg pg_bytes(span bytes)
{
    return (pg_arg){.type = PG_TYPE_BYTEA, .borrowed = bytes};
}

static pg_arg number_arg(pg_type type, int64_t number, size_t size)
{
    pg_arg arg = {.type = type, .own_size = size};
    const uint64_t big = htobe64((uint64_t)number);
    memcpy(arg.own, &big, sizeof big);
    return arg;
}

pg_arg pg_int(int64_t number)
{
    return number_arg(PG_TYPE_INT8, number, 8);
}

pg_arg pg_bool(bool flag)
{
    return (pg_arg){.type = PG_TYPE_BOOL, .own = {flag}, .own_size = 1};
}

pg_arg pg_time(int64_t time_us)
{
    return number_arg(PG_TYPE_TIMESTAMPTZ, time_us - EPOCH_OFFSET_US, time_us == 0 ? 0 : 8);
}

pg_arg pg_interval(int64_t duration_us)
{
    /* Microseconds, then zero days and zero months. */
    return number_arg(PG_TYPE_INTERVAL, duration_us, 16);
}

span pg_arg_bytes(const pg_arg *arg)
{
    return arg->own_size > 0 ? span_of(arg->own, arg->own_size) : arg->borrowed;
}

void pg_array_clear(pg_array *array)
{
    buf_clear(&array->bytes);
    array->count = 0;
}

static void array_start(pg_array *array)
{
    if (array->bytes.size == 0) {
        buf_extend(&array->bytes, ARRAY_HEADER_SIZE);
    }
}

void pg_array_add(pg_array *array, pg_arg value)
{
    const span bytes = pg_arg_bytes(&value);
    array_start(array);
    buf_append_u32(&array->bytes, bytes.data != NULL ? (uint32_t)bytes.size : UINT32_MAX);
    buf_append(&array->bytes, bytes);
    array->count++;
}

pg_array pg_array_of_names(const names *list)
{
    pg_array array = {.element = PG_TYPE_TEXT};
    for (size_t i = 0; i < list->count; i++) {
        pg_array_add(&array, pg_text(list->at[i]));
    }
    return array;
}

static Oid array_type(pg_type element)
{
    switch (element) {
    case PG_TYPE_BOOL:
        return 1000;
    case PG_TYPE_BYTEA:
        return 1001;
    case PG_TYPE_INT8:
        return 1016;
    default:
        return 1009;
    }
}

pg_arg pg_list(pg_array *array)
{
    /* Dimensions, "may hold NULL", element type, length, lower bound. */
    const uint32_t header[] = {htobe32(1), htobe32(1), htobe32(array->element),
                               htobe32(array->count), htobe32(1)};
    array_start(array);
    memcpy(array->bytes.data, header, ARRAY_HEADER_SIZE);
    return (pg_arg){.type = array_type(array->element), .borrowed = buf_span(&array->bytes)};
}

pg_arg pg_names_or_null(const names *list, pg_array *storage)
{
    *storage = pg_array_of_names(list != NULL ? list : &(names){0});
    pg_arg arg = pg_list(storage);
    if (list == NULL) {
        arg.borrowed = NO_SPAN;
    }
    return arg;
}

size_t pg_count(const pg_rows *rows)
{
    return (size_t)PQntuples(rows);
}

uint64_t pg_changed(pg_rows *rows)
{
    return strtoull(PQcmdTuples(rows), NULL, 10);
}

const char *pg_get_text(const pg_rows *rows, size_t row, int column)
{
    return PQgetisnull(rows, (int)row, column) ? NULL : PQgetvalue(rows, (int)row, column);
}

span pg_get_bytes(const pg_rows *rows, size_t row, int column)
{
    return span_of(pg_get_text(rows, row, column), (size_t)PQgetlength(rows, (int)row, column));
}

int64_t pg_get_int(const pg_rows *rows, size_t row, int column)
{
    const span bytes = pg_get_bytes(rows, row, column);
    if (bytes.data == NULL) {
        return 0;
    }
    uint64_t value = bytes.size > 0 && bytes.data[0] >= 0x80 ? UINT64_MAX : 0;
    for (size_t i = 0; i < bytes.size; i++) {
        value = value << 8 | bytes.data[i];
    }
    return (int64_t)value;
}

bool pg_get_bool(const pg_rows *rows, size_t row, int column)
{
    return pg_get_int(rows, row, column) != 0;
}

int64_t pg_get_time(const pg_rows *rows, size_t row, int column)
{
    if (pg_get_text(rows, row, column) == NULL) {
        return 0;
    }
    /* "infinity" is the largest number there is. */
    const int64_t time_us = pg_get_int(rows, row, column);
    return MIN_OF(time_us, INT64_MAX - EPOCH_OFFSET_US) + EPOCH_OFFSET_US;
}

void pg_get_names(const pg_rows *rows, names *out)
{
    for (size_t row = 0; row < pg_count(rows); row++) {
        names_add(out, pg_get_text(rows, row, 0));
    }
}
