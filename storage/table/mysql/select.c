#include "storage/table/mysql/select.h"

#include <inttypes.h>
#include <openssl/sha.h>
#include <string.h>

#include "storage/table/name.h"

static void say_content(buf *sql, const maria_column *column, bool wanted, int64_t whole_max)
{
    /* Text arrives as UTF-8, and its size must be that of what arrives. */
    AUTO(char) size = string_format(strcmp(column->charset, "latin1") == 0
                                        ? "OCTET_LENGTH(CONVERT(%s USING utf8mb4))"
                                        : "OCTET_LENGTH(%s)",
                                    column->name);
    buf_format(sql, ", %s, ", size);
    if (wanted) {
        buf_format(sql, "IF(%s <= %" PRId64 ", %s, LEFT(%s, %d)), ", size, whole_max, column->name,
                   column->name, TABLE_HEAD_LENGTH);
    } else {
        buf_append_text(sql, "NULL, ");
    }
    if (maria_is_binary(column)) {
        buf_append_text(sql, "NULL");
        return;
    }

    /* Counting digits with REPLACE would take the server quadratic time. */
    buf_format(sql, "IF(%s %s %" PRId64 ", (OCTET_LENGTH(FROM_BASE64(%s)) * 4 + 2) DIV 3, NULL)",
               size, wanted ? ">" : "<=", wanted ? whole_max : TABLE_WHOLE_MAX_MIN, column->name);
}

void maria_say_fields(maria_query *query, const maria_shape *shape, maria_purpose purpose,
                      int64_t whole_max)
{
    buf *sql = &query->sql;
    buf_format(sql, "SELECT %s", shape->tenant.as_text);
    for (size_t i = 0; i < shape->key_count; i++) {
        buf_format(sql, ", %s", shape->keys[i].as_text);
    }
    for (size_t i = 0; i < shape->value_count; i++) {
        buf_format(
            sql, ", SHA2(%s, 256), %s", purpose == SELECT_SIZES ? "NULL" : shape->values[i].name,
            purpose == SELECT_HASHES && shape->has_key_ids ? shape->key_ids[i].as_text : "NULL");
        if (purpose == SELECT_SIZES || purpose == SELECT_CONTENTS) {
            say_content(sql, &shape->values[i], purpose == SELECT_CONTENTS, whole_max);
        } else {
            buf_append_text(sql, ", NULL, NULL, NULL");
        }
    }
}

void maria_say_match(maria_query *query, const maria_shape *shape, const table_ref *ref)
{
    buf_format(&query->sql, "(%s = %s", shape->tenant.name, shape->tenant.from_text);
    maria_bind_text(query, ref->tenant);
    span key = ref->key;
    for (size_t i = 0; i < shape->key_count; i++) {
        buf_format(&query->sql, " AND %s = %s", shape->keys[i].name, shape->keys[i].from_text);
        maria_bind_text(query, table_key_take(&key));
    }
    buf_append_byte(&query->sql, ')');
}

static size_t find_row(const maria_shape *shape, const maria_rows *rows, size_t first,
                       const table_ref *ref)
{
    for (size_t row = first; row < rows->count; row++) {
        if (span_equal(maria_row_key(shape, rows, row), ref->key) &&
            span_equal(maria_bytes(rows, row, 0), span_of_text(ref->tenant))) {
            return row;
        }
    }
    return MARIA_NO_ROW;
}

status maria_select(maria_work *work, const table_ref *refs, size_t count, maria_purpose purpose,
                    int64_t whole_max, maria_rows *rows, size_t *places, error *err)
{
    const maria_shape *shape = work->shape;
    for (size_t start = 0; start < count; start += MARIA_STATEMENT_ROWS) {
        const size_t end = MIN_OF(start + MARIA_STATEMENT_ROWS, count);
        SCOPED(maria_query) query = {0};
        maria_say_fields(&query, shape, purpose, whole_max);

        /* By any other way, it would lock rows that it only passes. */
        buf_format(&query.sql, " FROM %s FORCE INDEX (%s)", shape->name, shape->index);
        for (size_t i = start; i < end; i++) {
            buf_append_text(&query.sql, i == start ? " WHERE " : " OR ");
            maria_say_match(&query, shape, &refs[i]);
        }
        buf_format(&query.sql, "%s%s", purpose >= SELECT_AND_LOCK ? " FOR UPDATE" : "",
                   purpose == SELECT_AND_LOCK_FREE ? " SKIP LOCKED" : "");

        const size_t first = rows->count;
        PASS(maria_query_run(&work->link, &query, rows, err));
        for (size_t i = start; i < end; i++) {
            places[i] = find_row(shape, rows, first, &refs[i]);
        }
    }
    return ST_OK;
}

size_t maria_field_of(const maria_shape *shape, size_t column, maria_part part)
{
    return 1 + shape->key_count + column * PART_COUNT + part;
}

/* Fields lie one after another, each with a NUL after it, which is the very form of a key. */
span maria_row_key(const maria_shape *shape, const maria_rows *rows, size_t row)
{
    const maria_field *first = &rows->fields[row * rows->width + 1];
    const maria_field *last = first + shape->key_count - 1;
    return span_of(rows->bytes.data + first->start, last->start + last->size + 1 - first->start);
}

table_digest maria_row_digest(const maria_shape *shape, const maria_rows *rows, size_t row)
{
    SCOPED(buf) hashes = {0};
    for (size_t i = 0; i < shape->value_count; i++) {
        buf_append(&hashes, maria_bytes(rows, row, maria_field_of(shape, i, PART_HASH)));
        buf_append_byte(&hashes, ',');
    }
    table_digest digest;
    SHA256(hashes.data, hashes.size, digest.bytes);
    return digest;
}
