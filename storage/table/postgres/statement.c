#include "storage/table/postgres/statement.h"

#include "base/encoding.h"
#include "storage/table/name.h"

void statement_clear(statement *query)
{
    for (size_t i = 0; i < query->array_count; i++) {
        pg_array_clear(&query->arrays[i]);
    }
    buf_clear(&query->array_names);
    buf_clear(&query->sql);
}

size_t statement_bind(statement *query, pg_arg value)
{
    query->args[query->arg_count++] = value;
    return query->arg_count;
}

static void add_array(statement *query, pg_type element, const char *name, const size_t *number)
{
    query->arrays[query->array_count++] = (pg_array){.element = element};
    buf_append_text(&query->array_names, name);
    if (number != NULL) {
        buf_format(&query->array_names, "%zu", *number);
    }
    buf_append_text(&query->array_names, ", ");
}

static void add_ref_arrays(statement *query)
{
    add_array(query, PG_TYPE_TEXT, "tenant", NULL);
    for (size_t i = 0; i < query->shape->key_count; i++) {
        add_array(query, PG_TYPE_TEXT, "key", &i);
    }
    add_array(query, PG_TYPE_INT8, "version", NULL);
}

/* Returns the first array after those that it has added to. */
static pg_array *add_ref(statement *query, const table_ref *ref)
{
    pg_array *next = query->arrays;
    pg_array_add(next++, pg_text(ref->tenant));
    span key = ref->key;
    for (size_t i = 0; i < query->shape->key_count; i++) {
        pg_array_add(next++, pg_text(table_key_take(&key)));
    }
    pg_array_add(next++, pg_int(ref->version));
    return next;
}

static void bind_arrays(statement *query)
{
    for (size_t i = 0; i < query->array_count; i++) {
        statement_bind(query, pg_list(&query->arrays[i]));
    }
}

void statement_bind_refs(statement *query, const table_ref *refs, size_t count)
{
    add_ref_arrays(query);
    for (size_t i = 0; i < count; i++) {
        add_ref(query, &refs[i]);
    }
    bind_arrays(query);
}

static pg_arg stored_form(const shape_column *column, const table_cell *cell, buf *scratch)
{
    if (cell->subject == NULL || (cell->erase && !column->required)) {
        return pg_bytes(NO_SPAN);
    }
    if (shape_is_binary(column)) {
        return pg_bytes(buf_span(&cell->content));
    }
    buf_truncate(scratch, 0);
    base64_encode(buf_span(&cell->content), scratch);
    return pg_bytes(buf_span(scratch));
}

void statement_bind_changes(statement *query, const table_change *const *changes, size_t count)
{
    const table_shape *shape = query->shape;
    add_ref_arrays(query);
    for (size_t i = 0; i < shape->value_count; i++) {
        add_array(query, PG_TYPE_BOOL, "set", &i);
        add_array(query, shape_is_binary(&shape->values[i]) ? PG_TYPE_BYTEA : PG_TYPE_TEXT, "value",
                  &i);
        if (shape->has_key_ids) {
            add_array(query, PG_TYPE_TEXT, "id", &i);
        }
    }

    SCOPED(buf) scratch = {0};
    for (size_t row = 0; row < count; row++) {
        pg_array *next = add_ref(query, &changes[row]->row);
        for (size_t i = 0; i < shape->value_count; i++) {
            const table_cell *cell = &changes[row]->cells[i];
            pg_array_add(next++, pg_bool(cell->subject != NULL));
            pg_array_add(next++, stored_form(&shape->values[i], cell, &scratch));
            if (shape->has_key_ids) {
                pg_array_add(next++, pg_text(cell->key_id));
            }
        }
    }
    bind_arrays(query);
}

void statement_say_batch(statement *query)
{
    for (size_t i = 0; i < query->array_count; i++) {
        SAY(query, "%s$%zu", i == 0 ? "unnest(" : ", ", i + 1);
    }
    SAY(query, ") WITH ORDINALITY AS n (%splace)", buf_text(&query->array_names));
}

void statement_say_tenant(statement *query, const char *name)
{
    const shape_column *tenant = &query->shape->tenant;
    SAY(query, "t.%s = %s::%s", tenant->name, name, tenant->type);
    if (!tenant->is_exact) {
        SAY(query, " AND t.%s::text COLLATE \"C\" = %s", tenant->name, name);
    }
}

void statement_say_match(statement *query)
{
    statement_say_tenant(query, "n.tenant");
    for (size_t i = 0; i < query->shape->key_count; i++) {
        const shape_column *key = &query->shape->keys[i];
        SAY(query, " AND t.%s = n.key%zu::%s", key->name, i, key->type);
    }
}

status statement_run(statement *query, pg *txn, pg_rows **rows, error *err)
{
    const status result =
        pg_query(txn, buf_text(&query->sql), query->args, query->arg_count, rows, err);
    buf_truncate(&query->sql, 0);
    return result;
}
