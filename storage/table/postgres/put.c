/* Setting values whatever their rows hold now, and inserting the rows that are missing. */
#include "base/text.h"
#include "storage/table/postgres/change.h"

static const char *name_of(const table_change *change, size_t column)
{
    return change->cells[column].subject->name;
}

static status check_fits(const table_shape *shape, size_t column, const table_batch *batch,
                         error *err)
{
    for (const table_change *next = batch->changes; next < batch->changes + batch->count; next++) {
        if (!shape_can_hold_tenant(shape, next->row.tenant)) {
            return FAIL_HINT(err, ST_USAGE, "write the tenant exactly as the database prints it",
                             "%s: the column %s, of type %s, cannot hold the tenant \"%s\"",
                             name_of(next, column), shape->tenant.name, shape->tenant.type,
                             next->row.tenant);
        }
        const size_t text_size = (next->cells[column].content.size + 2) / 3 * 4;
        if (!shape_is_binary(&shape->values[column]) && text_size > TABLE_VALUE_SIZE_MAX) {
            return FAIL_HINT(err, ST_USAGE, "keep large items in a dir or s3 source",
                             "%s: as base64 it is larger than the limit of %s",
                             name_of(next, column), text_bytes(TABLE_VALUE_SIZE_MAX).text);
        }
    }
    return ST_OK;
}

static status check_kept(const change_set *set, size_t column, error *err)
{
    for (size_t i = 0; i < set->count; i++) {
        if (set->found[i] == ROW_MISSED) {
            return FAIL_HINT(
                err, ST_USAGE,
                "write the key exactly as the database prints it, and check the triggers",
                "%s: the table keeps no row under that very key", name_of(set->at[i], column));
        }
        if (set->found[i] == ROW_ALTERED) {
            return FAIL(err, ST_FAILED, "%s: a trigger or rule on the table alters the value",
                        name_of(set->at[i], column));
        }
    }
    return ST_OK;
}

/* Not ON CONFLICT, which would check NOT NULL on the row's other columns even when it exists. */
static status put_and_commit(const work *open, size_t column, const table_batch *batch, error *err)
{
    SCOPED(change_set) set = change_set_of(batch->changes, batch->count);
    PASS(check_fits(open->shape, column, batch, err));
    PASS(change_update(open, &set, false, err));

    SCOPED(change_set) missing = change_set_where(&set, ROW_MISSED);
    PASS(change_insert(open, &missing, column, err));
    PASS(change_verify(open, &set, err));
    PASS(check_kept(&set, column, err));
    PASS(batch->proceed != NULL ? batch->proceed(batch->self, err) : ST_OK);
    return pg_commit(open->txn, err);
}

static status try_batch(postgres_server *server, size_t column, const table_batch *batch,
                        bool *rejected, error *err)
{
    SCOPED(work) open = {0};
    PASS(work_begin(server, WORK_PLAIN, &open, err));
    const status result = put_and_commit(&open, column, batch, err);
    *rejected = change_was_rejected(&open, err);
    if (batch->count == 1 && pg_sqlstate(open.txn)[0] != '\0') {
        error_wrap(err, "%s", name_of(batch->changes, column));
    }
    return work_failed_with(&open, "22") ? ST_USAGE : result;
}

status postgres_put(void *self, size_t column, const table_batch *batch, error *err)
{
    bool rejected = false;
    const status result = try_batch(self, column, batch, &rejected, err);
    if (!rejected) {
        return result;
    }

    /* One by one finds the row at fault, and gets past one that someone has just inserted too. */
    table_batch one = *batch;
    one.count = 1;
    for (; one.changes < batch->changes + batch->count; one.changes++) {
        status alone = try_batch(self, column, &one, &rejected, err);
        if (alone != ST_OK && rejected) {
            alone = try_batch(self, column, &one, &rejected, err);
        }
        PASS(alone);
    }
    return ST_OK;
}
