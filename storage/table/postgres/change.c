#include "storage/table/postgres/change.h"

#include "base/crash.h"
#include "storage/table/postgres/catalog.sql.h"

void change_set_clear(change_set *set)
{
    free(set->at);
    free(set->found);
    *set = (change_set){0};
}

static change_set change_set_with_room(size_t room)
{
    return (change_set){memory_new(room, sizeof(table_change *)),
                        memory_new(room, sizeof(row_finding)), 0};
}

change_set change_set_of(const table_change *changes, size_t count)
{
    change_set set = change_set_with_room(count);
    for (; set.count < count; set.count++) {
        set.at[set.count] = &changes[set.count];
    }
    return set;
}

change_set change_set_where(const change_set *set, row_finding finding)
{
    change_set part = change_set_with_room(set->count);
    for (size_t i = 0; i < set->count; i++) {
        if (set->found[i] == finding) {
            part.at[part.count++] = set->at[i];
        }
    }
    return part;
}

/* Runs a statement that gives each row's place, and whether it is as sent. */
static status run_for_findings(const work *open, statement *query, change_set *set, error *err)
{
    AUTO(pg_rows) rows = NULL;
    if (set->count == 0) {
        return ST_OK;
    }
    PASS(statement_run(query, open->txn, &rows, err));
    for (size_t i = 0; i < set->count; i++) {
        set->found[i] = ROW_MISSED;
    }
    for (size_t i = 0; i < pg_count(rows); i++) {
        const size_t index = (size_t)pg_get_int(rows, i, 0) - 1;
        if (index >= set->count) {
            return FAIL(err, ST_FAILED, "a rule on %s answers for other rows", open->shape->name);
        }
        set->found[index] = pg_get_bool(rows, i, 1) ? ROW_AS_SENT : ROW_ALTERED;
    }
    return ST_OK;
}

static void say_from(statement *query)
{
    SAY(query, " FROM %s AS t, ", query->shape->name);
    statement_say_batch(query);
    SAY(query, " WHERE ");
    statement_say_match(query);
}

/* Comparing versions instead of values keeps plaintext out of the server's log. */
static void say_unchanged(statement *query)
{
    SAY(query, " AND t.xmin = n.version::int4");
}

static void say_key_id(statement *query, size_t column)
{
    const shape_column *id = &query->shape->key_ids[column];
    if (shape_is_binary(id)) {
        SAY(query, "decode(n.id%zu, 'hex')", column);
    } else {
        SAY(query, "n.id%zu::%s", column, id->type);
    }
}

/* Says when a key-id column is written: one that cannot be NULL stays when its value is erased. */
static void say_sets_key_id(statement *query, size_t column)
{
    if (query->shape->key_ids[column].required) {
        SAY(query, "n.id%zu IS NOT NULL", column);
    } else {
        SAY(query, "n.set%zu", column);
    }
}

static void say_as_sent(statement *query)
{
    const table_shape *shape = query->shape;
    SAY(query, "n.place, true");
    for (size_t i = 0; i < shape->value_count; i++) {
        const shape_column *value = &shape->values[i];
        SAY(query, " AND (NOT n.set%zu OR t.%s%s IS NOT DISTINCT FROM n.value%zu)", i, value->name,
            shape_is_binary(value) ? "" : " COLLATE \"C\"", i);
        if (shape->has_key_ids) {
            SAY(query, " AND (NOT (");
            say_sets_key_id(query, i);
            SAY(query, ") OR t.%s IS NOT DISTINCT FROM ", shape->key_ids[i].name);
            say_key_id(query, i);
            SAY(query, ")");
        }
    }
}

status change_lock(const work *open, change_set *set, error *err)
{
    SCOPED(statement) query = {.shape = open->shape};
    statement_bind_changes(&query, set->at, set->count);
    SAY(&query, "SELECT n.place, true");
    say_from(&query);
    say_unchanged(&query);
    SAY(&query, " FOR NO KEY UPDATE OF t SKIP LOCKED");
    return run_for_findings(open, &query, set, err);
}

status change_update(const work *open, change_set *set, bool if_unchanged, error *err)
{
    const table_shape *shape = open->shape;
    SCOPED(statement) query = {.shape = shape};
    statement_bind_changes(&query, set->at, set->count);
    SAY(&query, "UPDATE %s AS t SET ", shape->name);
    for (size_t i = 0; i < shape->value_count; i++) {
        const char *name = shape->values[i].name;
        SAY(&query, "%s%s = CASE WHEN n.set%zu THEN n.value%zu ELSE t.%s END", i > 0 ? ", " : "",
            name, i, i, name);
        if (shape->has_key_ids) {
            SAY(&query, ", %s = CASE WHEN ", shape->key_ids[i].name);
            say_sets_key_id(&query, i);
            SAY(&query, " THEN ");
            say_key_id(&query, i);
            SAY(&query, " ELSE t.%s END", shape->key_ids[i].name);
        }
    }
    SAY(&query, " FROM ");
    statement_say_batch(&query);
    SAY(&query, " WHERE ");
    statement_say_match(&query);
    if (if_unchanged && !SABOTAGED("compare-and-swap")) {
        say_unchanged(&query);
    }
    SAY(&query, " RETURNING ");
    say_as_sent(&query);
    return run_for_findings(open, &query, set, err);
}

status change_insert(const work *open, const change_set *set, size_t column, error *err)
{
    const table_shape *shape = open->shape;
    SCOPED(statement) query = {.shape = shape};
    statement_bind_changes(&query, set->at, set->count);

    SCOPED(buf) keys = {0};
    SAY(&query, "INSERT INTO %s (%s", shape->name, shape->tenant.name);
    for (size_t i = 0; i < shape->key_count; i++) {
        if (shape->keys[i].number != shape->tenant.number) {
            SAY(&query, ", %s", shape->keys[i].name);
            buf_format(&keys, ", n.key%zu::%s", i, shape->keys[i].type);
        }
    }
    SAY(&query, ", %s", shape->values[column].name);
    if (shape->has_key_ids) {
        SAY(&query, ", %s", shape->key_ids[column].name);
    }
    SAY(&query, ") SELECT n.tenant::%s%s, n.value%zu", shape->tenant.type, buf_text(&keys), column);
    if (shape->has_key_ids) {
        SAY(&query, ", ");
        say_key_id(&query, column);
    }
    SAY(&query, " FROM ");
    statement_say_batch(&query);
    return set->count > 0 ? statement_run(&query, open->txn, NULL, err) : ST_OK;
}

status change_verify(const work *open, change_set *set, error *err)
{
    const table_shape *shape = open->shape;
    if (shape->has_hooks) {
        PASS(pg_script(open->txn, SQL_TABLE_RUN_DEFERRED_TRIGGERS, err));
    }
    SCOPED(statement) query = {.shape = shape};
    statement_bind_changes(&query, set->at, set->count);
    SAY(&query, "SELECT ");
    say_as_sent(&query);
    say_from(&query);
    for (size_t i = 0; i < shape->key_count; i++) {
        SAY(&query, " AND t.%s::text COLLATE \"C\" = n.key%zu", shape->keys[i].name, i);
    }
    return run_for_findings(open, &query, set, err);
}

bool change_was_rejected(const work *open, error *err)
{
    /* Constraints, a value that is too long, and an index entry that is: these quote no value. */
    if (work_failed_with(open, "23") || work_failed_with(open, "22001") ||
        work_failed_with(open, "54000")) {
        return true;
    }
    if (!work_failed_with(open, "22") && !work_failed_with(open, "P0") &&
        !work_failed_with(open, "27")) {
        return false;
    }
    error_set(err, "a column's type or a trigger rejects it (SQLSTATE %s)", pg_sqlstate(open->txn));
    error_hint(err, "the server's log has the message");
    return true;
}
