/* Reading rows: a page in the order of their keys, or a batch by key. */
#include <string.h>

#include "storage/table/mysql/select.h"
#include "storage/table/name.h"

static void release_result(void *result)
{
    maria_rows_clear(result);
    free(result);
}

static table_rows *rows_new(void)
{
    table_rows *rows = memory_new(1, sizeof *rows);
    *rows = (table_rows){.result = memory_new(1, sizeof(maria_rows)), .release = release_result};
    return rows;
}

static void make_room(const maria_shape *shape, size_t count, table_rows *rows)
{
    rows->at = memory_new(count, sizeof *rows->at);
    rows->values = memory_new(count * shape->value_count, sizeof *rows->values);
}

/* Some functions give NULL for what is over the server's limits. That must not pass for empty. */
static status check_value(const maria_shape *shape, const table_value *value, span hash,
                          int64_t whole_max, error *err)
{
    const bool is_due_whole = (int64_t)value->stored_size <= whole_max;
    if (whole_max != TABLE_SIZES_ONLY &&
        ((value->stored_size > 0) != (value->stored.size > 0) ||
         (hash.data == NULL) != (value->stored.data == NULL) ||
         (is_due_whole && value->stored.size != value->stored_size))) {
        return FAIL_HINT(err, ST_FAILED, "raise the server's max_allowed_packet",
                         "the database does not give all of a value in %s", shape->name);
    }
    return ST_OK;
}

static status add_row(const maria_shape *shape, size_t row, int64_t whole_max, table_rows *rows,
                      error *err)
{
    const maria_rows *result = rows->result;
    for (size_t i = 0; i < shape->key_count; i++) {
        if (strlen(maria_text(result, row, 1 + i)) != maria_bytes(result, row, 1 + i).size) {
            return FAIL_HINT(err, ST_FAILED, "change that key, or use other key_columns",
                             "%s of %s holds a NUL after \"%s\", which no name can",
                             shape->keys[i].name, shape->name, maria_text(result, row, 1 + i));
        }
    }
    table_value *values = &rows->values[rows->count * shape->value_count];
    for (size_t i = 0; i < shape->value_count; i++) {
        const size_t first = maria_field_of(shape, i, 0);
        values[i] = (table_value){
            .stored = maria_bytes(result, row, first + PART_CONTENT),
            .stored_size = (uint64_t)maria_number(result, row, first + PART_SIZE),
            .digits = (uint64_t)maria_number(result, row, first + PART_DIGITS),
            .is_text = !maria_is_binary(&shape->values[i]),
        };
        PASS(check_value(shape, &values[i], maria_bytes(result, row, first + PART_HASH), whole_max,
                         err));
    }
    rows->at[rows->count++] = (table_row){
        .key = maria_row_key(shape, result, row),
        .digest = maria_row_digest(shape, result, row),
        .values = values,
    };
    return ST_OK;
}

/* Spelled out as a > x OR (a = x AND (b > y)), since (a, b) > (x, y) uses no index. */
static void say_bound(maria_query *query, const maria_shape *shape, const char *strictly,
                      const char *finally, span key)
{
    if (key.data == NULL) {
        return;
    }
    for (size_t i = 0; i < shape->key_count; i++) {
        const maria_column *column = &shape->keys[i];
        const char *text = table_key_take(&key);
        const bool is_last = i + 1 == shape->key_count;
        buf_format(&query->sql, " AND (%s %s %s", column->name, is_last ? finally : strictly,
                   column->from_text);
        maria_bind_text(query, text);
        if (!is_last) {
            buf_format(&query->sql, " OR %s = %s", column->name, column->from_text);
            maria_bind_text(query, text);
        }
    }
    for (size_t i = 0; i < shape->key_count; i++) {
        buf_append_byte(&query->sql, ')');
    }
}

/* A bound that the server cannot convert matches no row, which would pass for the tenant's end. */
static status check_bound(maria_work *work, span key, error *err)
{
    for (size_t i = 0; key.data != NULL && i < work->shape->key_count; i++) {
        const maria_column *column = &work->shape->keys[i];
        const char *text = table_key_take(&key);
        SCOPED(maria_query) query = {0};
        SCOPED(maria_rows) rows = {0};
        buf_format(&query.sql, "SELECT %s", column->from_text);
        maria_bind_text(&query, text);
        PASS(maria_query_run(&work->link, &query, &rows, err));
        if (maria_bytes(&rows, 0, 0).data == NULL ||
            mysql_warning_count(work->link.connection) > 0) {
            return FAIL_HINT(err, ST_FAILED, "change that key, or use other key_columns",
                             "the database does not take \"%s\" as a value of %s, so it cannot "
                             "list from there",
                             text, column->name);
        }
    }
    return ST_OK;
}

static maria_purpose purpose_for(int64_t whole_max)
{
    return whole_max == TABLE_SIZES_ONLY ? SELECT_SIZES : SELECT_CONTENTS;
}

static void say_page(maria_query *query, const maria_shape *shape, const source_range *range,
                     int64_t whole_max)
{
    const maria_column *tenant = &shape->tenant;
    maria_say_fields(query, shape, purpose_for(whole_max), whole_max);

    /* The first comparison is for the index, and the second is exact. */
    buf_format(&query->sql, " FROM %s WHERE %s = %s AND CAST(%s AS BINARY) = CAST(? AS BINARY)",
               shape->name, tenant->name, tenant->from_text, tenant->as_text);
    maria_bind_text(query, range->tenant);
    maria_bind_text(query, range->tenant);
    say_bound(query, shape, ">", ">", range->after);
    say_bound(query, shape, "<", "<=", range->until);
    for (size_t i = 0; i < shape->key_count; i++) {
        buf_format(&query->sql, "%s%s", i == 0 ? " ORDER BY " : ", ", shape->keys[i].name);
    }
    buf_format(&query->sql, " LIMIT %zu", range->limit);
}

status maria_page(void *self, const source_range *range, int64_t whole_max, table_rows **rows,
                  error *err)
{
    SCOPED(maria_work) work = {0};
    SCOPED(maria_query) query = {0};
    AUTO(table_rows) found = rows_new();
    maria_rows *result = found->result;
    PASS(maria_work_begin(self, &work, err));
    say_page(&query, work.shape, range, whole_max);
    PASS(maria_query_run(&work.link, &query, result, err));

    /* A warning alone proves nothing: text that is not base64 raises one too. */
    if (result->count == 0 || mysql_warning_count(work.link.connection) > 0) {
        PASS(check_bound(&work, range->after, err));
        PASS(check_bound(&work, range->until, err));
    }

    make_room(work.shape, result->count, found);
    for (size_t row = 0; row < result->count; row++) {
        if (!span_equal(maria_bytes(result, row, 0), span_of_text(range->tenant))) {
            return FAIL(err, ST_FAILED, "the database answers with another tenant's row");
        }
        PASS(add_row(work.shape, row, whole_max, found, err));
    }
    *rows = TAKE(found);
    return ST_OK;
}

status maria_fetch(void *self, const table_ref *refs, size_t count, int64_t whole_max,
                   table_rows **rows, error *err)
{
    SCOPED(maria_work) work = {0};
    AUTO(table_rows) found = rows_new();
    AUTO(size_t) places = memory_new(count, sizeof *places);
    PASS(maria_work_begin(self, &work, err));
    PASS(maria_select(&work, refs, count, purpose_for(whole_max), whole_max, found->result, places,
                      err));

    make_room(work.shape, count, found);
    for (size_t i = 0; i < count; i++) {
        if (places[i] != MARIA_NO_ROW) {
            PASS(add_row(work.shape, places[i], whole_max, found, err));
            found->at[found->count - 1].asked = i;
        }
    }
    *rows = TAKE(found);
    return ST_OK;
}
