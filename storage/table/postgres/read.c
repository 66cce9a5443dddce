/* Reading rows: a page in the order of their keys, or a batch by key. */

#include "storage/table/name.h"
#include "storage/table/postgres/catalog.sql.h"
#include "storage/table/postgres/statement.h"
#include "storage/table/postgres/work.h"

enum {
    FIELDS_PER_VALUE = 3
};

static void say_value(statement *query, const shape_column *column, size_t whole_max, bool wanted)
{
    const char *name = column->name;
    SAY(query, ", octet_length(t.%s), ", name);
    if (wanted) {
        SAY(query, "CASE WHEN octet_length(t.%s) <= $%zu THEN t.%s ELSE substr(t.%s, 1, %d) END, ",
            name, whole_max, name, name, TABLE_HEAD_LENGTH);
    } else {
        SAY(query, "NULL, ");
    }
    if (shape_is_binary(column)) {
        SAY(query, "NULL");
        return;
    }

    /* Counting digits reads the whole value, which for a large one is not worth it just for a size.
     */
    SAY(query, "CASE WHEN octet_length(t.%s) %s $%zu THEN ", name, wanted ? ">" : "<=", whole_max);
    SAY(query,
        "octet_length(rtrim(replace(replace(t.%s COLLATE \"C\", chr(10), ''), chr(13), ''), '= ' "
        "|| chr(9))) END",
        name);
}

/* Says the version, the text of each key, and three fields for each value. */
static void say_fields(statement *query, int64_t whole_max)
{
    const table_shape *shape = query->shape;
    const bool wanted = whole_max != TABLE_SIZES_ONLY;
    const size_t number = statement_bind(query, pg_int(wanted ? whole_max : TABLE_WHOLE_MAX_MIN));
    SAY(query, "SELECT t.xmin");
    for (size_t i = 0; i < shape->key_count; i++) {
        SAY(query, ", t.%s::text", shape->keys[i].name);
    }
    for (size_t i = 0; i < shape->value_count; i++) {
        say_value(query, &shape->values[i], number, wanted);
    }
}

static void release_result(void *result)
{
    PQclear(result);
}

static void read_keys(const table_shape *shape, table_rows *rows)
{
    for (size_t row = 0; row < rows->count; row++) {
        const size_t start = rows->keys.size;
        for (size_t i = 0; i < shape->key_count; i++) {
            const span text = pg_get_bytes(rows->result, row, 1 + (int)i);
            buf_append(&rows->keys, text);
            buf_append_byte(&rows->keys, 0);
        }
        rows->at[row].key.size = rows->keys.size - start;
    }
    span rest = buf_span(&rows->keys);
    for (size_t row = 0; row < rows->count; row++) {
        rows->at[row].key = span_take(&rest, rows->at[row].key.size);
    }
}

/* Takes over the result. */
static table_rows *rows_from(const table_shape *shape, pg_rows *result)
{
    table_rows *rows = memory_new(1, sizeof *rows);
    *rows = (table_rows){.count = pg_count(result), .result = result, .release = release_result};
    rows->at = memory_new(rows->count, sizeof *rows->at);
    rows->values = memory_new(rows->count * shape->value_count, sizeof *rows->values);
    read_keys(shape, rows);

    for (size_t row = 0; row < rows->count; row++) {
        table_value *values = &rows->values[row * shape->value_count];
        rows->at[row].values = values;
        rows->at[row].version = pg_get_int(result, row, 0);
        for (size_t i = 0; i < shape->value_count; i++) {
            const int field = (int)(1 + shape->key_count + FIELDS_PER_VALUE * i);
            values[i] = (table_value){
                .stored_size = (uint64_t)pg_get_int(result, row, field),
                .stored = pg_get_bytes(result, row, field + 1),
                .digits = (uint64_t)pg_get_int(result, row, field + 2),
                .is_text = !shape_is_binary(&shape->values[i]),
            };
        }
    }
    return rows;
}

static void say_bound(statement *query, const char *comparison, span key)
{
    const table_shape *shape = query->shape;
    if (key.data == NULL) {
        return;
    }
    for (size_t i = 0; i < shape->key_count; i++) {
        SAY(query, "%st.%s", i == 0 ? " AND (" : ", ", shape->keys[i].name);
    }
    SAY(query, ") %s ", comparison);
    for (size_t i = 0; i < shape->key_count; i++) {
        const size_t number = statement_bind(query, pg_text(table_key_take(&key)));
        SAY(query, "%s$%zu::%s", i == 0 ? "(" : ", ", number, shape->keys[i].type);
    }
    SAY(query, ")");
}

static void say_page(statement *query, const source_range *range, int64_t whole_max)
{
    const table_shape *shape = query->shape;
    statement_bind(query, pg_text(range->tenant));
    say_fields(query, whole_max);
    SAY(query, " FROM %s AS t WHERE ", shape->name);
    statement_say_tenant(query, "$1");
    say_bound(query, ">", range->after);
    say_bound(query, "<=", range->until);

    /* USING finds its operator as the bounds do, so the two agree even for a type off the search
     * path. */
    for (size_t i = 0; i < shape->key_count; i++) {
        SAY(query, "%st.%s USING <", i == 0 ? " ORDER BY " : ", ", shape->keys[i].name);
    }
    SAY(query, " LIMIT $%zu", statement_bind(query, pg_int((int64_t)range->limit)));
}

status postgres_page(void *self, const source_range *range, int64_t whole_max, table_rows **rows,
                     error *err)
{
    SCOPED(work) open = {0};
    PASS(work_begin(self, WORK_PLAIN, &open, err));
    if (!shape_can_hold_tenant(open.shape, range->tenant)) {
        return pg_commit(open.txn, err);
    }
    if (open.shape->has_page_index) {
        PASS(pg_script(open.txn, SQL_TABLE_PREFER_INDEX_ORDER, err));
    }
    SCOPED(statement) query = {.shape = open.shape};
    AUTO(pg_rows) result = NULL;
    say_page(&query, range, whole_max);
    PASS(statement_run(&query, open.txn, &result, err));
    PASS(pg_commit(open.txn, err));
    *rows = rows_from(open.shape, TAKE(result));
    return ST_OK;
}

/* The server finds row 7 under the key 007 too, but a row has only one name. */
static void keep_exact_matches(table_rows *rows, const table_ref *refs)
{
    const int place_field = PQnfields(rows->result) - 1;
    size_t kept = 0;
    for (size_t i = 0; i < rows->count; i++) {
        table_row row = rows->at[i];
        row.asked = (size_t)pg_get_int(rows->result, i, place_field) - 1;
        if (span_equal(row.key, refs[row.asked].key)) {
            rows->at[kept++] = row;
        }
    }
    rows->count = kept;
}

status postgres_fetch(void *self, const table_ref *refs, size_t count, int64_t whole_max,
                      table_rows **rows, error *err)
{
    SCOPED(work) open = {0};
    PASS(work_begin(self, WORK_PLAIN, &open, err));
    if (count == 1 && !shape_can_hold_tenant(open.shape, refs->tenant)) {
        return pg_commit(open.txn, err);
    }
    SCOPED(statement) query = {.shape = open.shape};
    statement_bind_refs(&query, refs, count);
    say_fields(&query, whole_max);
    SAY(&query, ", n.place FROM %s AS t, ", open.shape->name);
    statement_say_batch(&query);
    SAY(&query, " WHERE ");
    statement_say_match(&query);

    AUTO(pg_rows) result = NULL;
    const status ran = statement_run(&query, open.txn, &result, err);
    PASS(count == 1 && work_failed_with(&open, "22") ? ST_NOT_FOUND : ran);
    PASS(pg_commit(open.txn, err));
    *rows = rows_from(open.shape, TAKE(result));
    keep_exact_matches(*rows, refs);
    return ST_OK;
}
