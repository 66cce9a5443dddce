/*
 * Setting values whatever their rows hold now, and inserting the rows that are missing. Not with ON
 * DUPLICATE KEY UPDATE, which would overwrite another tenant's row if its key only compared equal.
 */
#include <mysqld_error.h>

#include "storage/table/mysql/catalog.sql.h"
#include "storage/table/mysql/change.h"

static status write_rows(maria_work *work, maria_changes *set, size_t column, error *err)
{
    SCOPED(maria_changes) present = maria_changes_with_room(set->count);
    SCOPED(maria_changes) missing = maria_changes_with_room(set->count);
    PASS(maria_changes_select(work, set, SELECT_AND_LOCK, err));
    for (size_t i = 0; i < set->count; i++) {
        maria_changes *part = set->places[i] != MARIA_NO_ROW ? &present : &missing;
        part->at[part->count++] = set->at[i];
    }
    PASS(maria_changes_update(work, &present, false, err));
    return maria_changes_insert(work, &missing, column, err);
}

static status check_kept(maria_work *work, maria_changes *set, size_t column, error *err)
{
    size_t odd = 0;
    PASS(maria_changes_verify(work, set, &odd, err));
    if (odd == set->count) {
        return ST_OK;
    }
    const char *name = set->at[odd]->cells[column].subject->name;
    if (set->places[odd] != MARIA_NO_ROW) {
        return FAIL(err, ST_FAILED, "%s: a trigger or a column's type alters the value", name);
    }
    return FAIL_HINT(err, ST_USAGE, "write the tenant and key exactly as the database prints them",
                     "%s: the table keeps no row under that very tenant and key", name);
}

static status try_batch(maria_server *server, size_t column, const table_batch *batch,
                        bool *rejected, error *err)
{
    SCOPED(maria_work) work = {0};
    SCOPED(maria_changes) set = maria_changes_with_room(batch->count);
    *rejected = false;
    PASS(maria_work_begin(server, &work, err));
    for (const table_change *next = batch->changes; next < batch->changes + batch->count; next++) {
        TRY(maria_change_check_size(&work, next, err), err, "%s",
            next->cells[column].subject->name);
        set.at[set.count++] = next;
    }
    PASS(maria_begin(&work.link, SQL_MARIA_BEGIN, err));
    const status written = write_rows(&work, &set, column, err);
    *rejected = work.link.row_is_at_fault;
    if (work.link.failure == ER_DUP_ENTRY) {
        error_hint(err, "another row's key may differ only in case, accents or trailing blanks");
    }
    PASS(written);
    PASS(check_kept(&work, &set, column, err));
    PASS(batch->proceed != NULL ? batch->proceed(batch->self, err) : ST_OK);
    return maria_commit(&work.link, err);
}

/* A second try gets past a row that someone else has just inserted. */
static status put_alone(maria_server *server, size_t column, const table_batch *one, error *err)
{
    bool rejected = true;
    status result = ST_OK;
    for (int tries = 0; tries < 2 && rejected; tries++) {
        result = try_batch(server, column, one, &rejected, err);
    }
    if (rejected) {
        error_wrap(err, "%s", one->changes->cells[column].subject->name);
        return ST_USAGE;
    }
    return result;
}

status maria_put(void *self, size_t column, const table_batch *batch, error *err)
{
    bool rejected = false;
    const status result = try_batch(self, column, batch, &rejected, err);
    for (size_t i = 0; rejected && i < batch->count; i++) {
        const table_batch one = {&batch->changes[i], 1, batch->proceed, batch->self};
        PASS(put_alone(self, column, &one, err));
    }
    return rejected ? ST_OK : result;
}
