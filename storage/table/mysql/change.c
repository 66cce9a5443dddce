#include "storage/table/mysql/change.h"

#include <openssl/sha.h>
#include <string.h>

#include "base/encoding.h"
#include "base/text.h"
#include "storage/table/name.h"

enum {
    CONDITION_SIZE = 256, /* more than the SQL that one column's comparison or case takes */
};

DEFINE_AUTO(table_ref, free)

/* A statement, and the base64 that is bound to it. */
typedef struct {
    const maria_shape *shape;
    maria_query query;
    names texts;
} draft;

static void draft_clear(draft *statement)
{
    maria_query_clear(&statement->query);
    names_clear(&statement->texts);
}

maria_changes maria_changes_with_room(size_t room)
{
    return (maria_changes){.at = memory_new(room, sizeof(table_change *)),
                           .places = memory_new(room, sizeof(size_t))};
}

void maria_changes_clear(maria_changes *set)
{
    maria_rows_clear(&set->rows);
    free(set->at);
    free(set->places);
    *set = (maria_changes){0};
}

status maria_changes_select(maria_work *work, maria_changes *set, maria_purpose purpose, error *err)
{
    AUTO(table_ref) refs = memory_new(set->count, sizeof *refs);
    for (size_t i = 0; i < set->count; i++) {
        refs[i] = set->at[i]->row;
    }
    maria_rows_clear(&set->rows);
    return maria_select(work, refs, set->count, purpose, 0, &set->rows, set->places, err);
}

static size_t stored_size(const maria_column *column, const table_cell *cell)
{
    return maria_is_binary(column) ? cell->content.size : (cell->content.size + 2) / 3 * 4;
}

/* At most this much of a statement is due to the change. */
static size_t size_in_statement(const maria_shape *shape, const table_change *change)
{
    const size_t match =
        change->row.key.size + strlen(change->row.tenant) + (shape->key_count + 2) * CONDITION_SIZE;
    size_t size = match;
    for (size_t i = 0; i < shape->value_count; i++) {
        size += 2 * match + stored_size(&shape->values[i], &change->cells[i]);
    }
    return size;
}

status maria_change_check_size(const maria_work *work, const table_change *change, error *err)
{
    for (size_t i = 0; i < work->shape->value_count; i++) {
        if (stored_size(&work->shape->values[i], &change->cells[i]) > TABLE_VALUE_SIZE_MAX) {
            return FAIL_HINT(err, ST_USAGE, "keep large items in a dir or s3 source",
                             "as base64 it is larger than the limit of %s",
                             text_bytes(TABLE_VALUE_SIZE_MAX).text);
        }
    }
    if (size_in_statement(work->shape, change) > work->link.packet_max) {
        return FAIL_HINT(err, ST_USAGE, "raise that setting on the server",
                         "it does not fit the database's max_allowed_packet of %s",
                         text_bytes(work->link.packet_max).text);
    }
    return ST_OK;
}

/* How many changes, from start on, go into one statement. */
static size_t count_fitting(const maria_work *work, const maria_changes *set, size_t start)
{
    size_t count = 0;
    for (size_t size = 0; start + count < set->count && count < MARIA_STATEMENT_ROWS; count++) {
        size += size_in_statement(work->shape, set->at[start + count]);
        if (count > 0 && size > work->link.packet_max) {
            break;
        }
    }
    return count;
}

/* Absent for NULL. Base64 is put into scratch. */
static span stored_form(const maria_column *column, const table_cell *cell, buf *scratch)
{
    if (cell->erase && !column->required) {
        return NO_SPAN;
    }
    if (maria_is_binary(column)) {
        return buf_span(&cell->content);
    }
    base64_encode(buf_span(&cell->content), scratch);
    return buf_span(scratch);
}

/* A key id that cannot be NULL stays when its value is erased. */
static bool sets_key_id(const maria_shape *shape, size_t column, const table_cell *cell)
{
    return shape->has_key_ids && cell->subject != NULL &&
           (cell->key_id != NULL || !shape->key_ids[column].required);
}

static void say_value(draft *statement, size_t column, const table_cell *cell)
{
    SCOPED(buf) text = {0};
    const span stored = stored_form(&statement->shape->values[column], cell, &text);
    buf_append_byte(&statement->query.sql, '?');
    if (text.size == 0) {
        maria_bind_bytes(&statement->query, stored);
        return;
    }
    names_add(&statement->texts, buf_text(&text));
    maria_bind_bytes(&statement->query,
                     span_of(statement->texts.at[statement->texts.count - 1], text.size));
}

static void say_key_id(draft *statement, size_t column, const table_cell *cell)
{
    if (cell->key_id == NULL) {
        buf_append_text(&statement->query.sql, "NULL");
        return;
    }
    buf_append_text(&statement->query.sql, statement->shape->key_ids[column].from_text);
    maria_bind_text(&statement->query, cell->key_id);
}

/* Says an assignment to a value column, or to its key id, unless no change concerns it. */
static void say_assignment(draft *statement, const table_change *const *changes, size_t count,
                           size_t column, bool is_key_id)
{
    const maria_shape *shape = statement->shape;
    const char *name = is_key_id ? shape->key_ids[column].name : shape->values[column].name;
    maria_query *query = &statement->query;
    bool any = false;
    for (size_t i = 0; i < count; i++) {
        const table_cell *cell = &changes[i]->cells[column];
        if (is_key_id ? !sets_key_id(shape, column, cell) : cell->subject == NULL) {
            continue;
        }
        if (!any) {
            buf_format(&query->sql, "%s %s = CASE", query->count > 0 ? "," : "", name);
        }
        any = true;
        buf_append_text(&query->sql, " WHEN ");
        maria_say_match(query, shape, &changes[i]->row);
        buf_append_text(&query->sql, " THEN ");
        (is_key_id ? say_key_id : say_value)(statement, column, cell);
    }
    if (any) {
        buf_format(&query->sql, " ELSE %s END", name);
    }
}

status maria_changes_update(maria_work *work, const maria_changes *set, bool keeps_stamps,
                            error *err)
{
    const maria_shape *shape = work->shape;
    for (size_t start = 0, count = 0; start < set->count; start += count) {
        count = count_fitting(work, set, start);
        SCOPED(draft) statement = {.shape = shape};
        buf *sql = &statement.query.sql;
        buf_format(sql, "UPDATE %s FORCE INDEX (%s) SET", shape->name, shape->index);
        for (size_t column = 0; column < shape->value_count; column++) {
            say_assignment(&statement, set->at + start, count, column, false);
            say_assignment(&statement, set->at + start, count, column, true);
        }
        buf_append_text(sql, keeps_stamps ? buf_text(&shape->keep_stamps) : "");
        for (size_t i = 0; i < count; i++) {
            buf_append_text(sql, i == 0 ? " WHERE " : " OR ");
            maria_say_match(&statement.query, shape, &set->at[start + i]->row);
        }
        PASS(maria_query_run(&work->link, &statement.query, NULL, err));
    }
    return ST_OK;
}

static bool is_tenant(const maria_shape *shape, const maria_column *key)
{
    return strcmp(key->name, shape->tenant.name) == 0;
}

static void say_new_row(draft *statement, const table_change *change, size_t column)
{
    const maria_shape *shape = statement->shape;
    maria_query *query = &statement->query;
    buf_format(&query->sql, "(%s, ", shape->tenant.from_text);
    maria_bind_text(query, change->row.tenant);
    span key = change->row.key;
    for (size_t i = 0; i < shape->key_count; i++) {
        const char *text = table_key_take(&key);
        if (!is_tenant(shape, &shape->keys[i])) {
            buf_format(&query->sql, "%s, ", shape->keys[i].from_text);
            maria_bind_text(query, text);
        }
    }
    say_value(statement, column, &change->cells[column]);
    if (shape->has_key_ids) {
        buf_append_text(&query->sql, ", ");
        say_key_id(statement, column, &change->cells[column]);
    }
    buf_append_byte(&query->sql, ')');
}

status maria_changes_insert(maria_work *work, const maria_changes *set, size_t column, error *err)
{
    const maria_shape *shape = work->shape;
    for (size_t start = 0, count = 0; start < set->count; start += count) {
        count = count_fitting(work, set, start);
        SCOPED(draft) statement = {.shape = shape};
        buf *sql = &statement.query.sql;
        buf_format(sql, "INSERT INTO %s (%s", shape->name, shape->tenant.name);
        for (size_t i = 0; i < shape->key_count; i++) {
            if (!is_tenant(shape, &shape->keys[i])) {
                buf_format(sql, ", %s", shape->keys[i].name);
            }
        }
        buf_format(sql, ", %s", shape->values[column].name);
        if (shape->has_key_ids) {
            buf_format(sql, ", %s", shape->key_ids[column].name);
        }
        for (size_t i = 0; i < count; i++) {
            buf_append_text(sql, i == 0 ? ") VALUES " : ", ");
            say_new_row(&statement, set->at[start + i], column);
        }
        PASS(maria_query_run(&work->link, &statement.query, NULL, err));
    }
    return ST_OK;
}

static bool holds(const maria_shape *shape, const maria_rows *rows, size_t row, size_t column,
                  const table_cell *cell)
{
    SCOPED(buf) text = {0};
    SCOPED(buf) hash = {0};
    const span stored = stored_form(&shape->values[column], cell, &text);
    if (stored.data != NULL) {
        uint8_t bytes[SHA256_DIGEST_LENGTH];
        hex_encode(span_of(SHA256(stored.data, stored.size, bytes), sizeof bytes), &hash);
    }
    const size_t first = maria_field_of(shape, column, 0);
    return strcmp(maria_text(rows, row, first + PART_HASH), buf_text(&hash)) == 0 &&
           (!sets_key_id(shape, column, cell) ||
            strcmp(maria_text(rows, row, first + PART_KEY_ID),
                   cell->key_id != NULL ? cell->key_id : "") == 0);
}

static bool is_as_sent(const maria_shape *shape, const maria_changes *set, size_t index)
{
    const size_t row = set->places[index];
    for (size_t i = 0; i < shape->value_count && row != MARIA_NO_ROW; i++) {
        const table_cell *cell = &set->at[index]->cells[i];
        if (cell->subject != NULL && !holds(shape, &set->rows, row, i, cell)) {
            return false;
        }
    }
    return row != MARIA_NO_ROW;
}

status maria_changes_verify(maria_work *work, maria_changes *set, size_t *odd, error *err)
{
    PASS(maria_changes_select(work, set, SELECT_HASHES, err));
    *odd = 0;
    while (*odd < set->count && is_as_sent(work->shape, set, *odd)) {
        ++*odd;
    }
    return ST_OK;
}
