/*
 * Compare-and-swap for a batch of rows: lock those that are free, compare their digests, update the
 * unchanged ones, and read them back. If one is rejected, the batch is tried again in halves.
 */
#include <string.h>

#include "storage/table/mysql/catalog.sql.h"
#include "storage/table/mysql/change.h"

static bool is_unchanged(const maria_shape *shape, const maria_changes *set, size_t index)
{
    if (set->places[index] == MARIA_NO_ROW) {
        return false;
    }
    const table_digest now = maria_row_digest(shape, &set->rows, set->places[index]);
    return memcmp(now.bytes, set->at[index]->row.digest.bytes, sizeof now.bytes) == 0;
}

/* Leaves in the set what can be updated, and gives the others their outcome. */
static status lock_unchanged(maria_work *work, const table_batch *batch, maria_changes *set,
                             error *err)
{
    for (const table_change *next = batch->changes; next < batch->changes + batch->count; next++) {
        table_change_settle(next, ITEM_PENDING);
        if (maria_change_check_size(work, next, err) == ST_OK) {
            set->at[set->count++] = next;
        } else {
            table_change_fail(next, err->message);
        }
    }
    PASS(maria_changes_select(work, set, SELECT_AND_LOCK_FREE, err));

    size_t kept = 0;
    for (size_t i = 0; i < set->count; i++) {
        if (is_unchanged(work->shape, set, i)) {
            set->at[kept++] = set->at[i];
        } else {
            table_change_settle(set->at[i], ITEM_CONFLICT);
        }
    }
    set->count = kept;
    return ST_OK;
}

static status try_batch(maria_server *server, const table_batch *batch, bool *rejected, error *err)
{
    SCOPED(maria_work) work = {0};
    SCOPED(maria_changes) set = maria_changes_with_room(batch->count);
    PASS(maria_work_begin(server, &work, err));
    PASS(maria_begin(&work.link, SQL_MARIA_BEGIN, err));
    PASS(lock_unchanged(&work, batch, &set, err));

    const status updated = maria_changes_update(&work, &set, true, err);
    *rejected = work.link.row_is_at_fault;
    PASS(updated);

    size_t odd = 0;
    PASS(maria_changes_verify(&work, &set, &odd, err));
    if (odd < set.count) {
        *rejected = true;
        return FAIL(err, ST_FAILED, "a trigger or a column's type alters the update");
    }
    PASS(batch->proceed(batch->self, err));
    PASS(maria_commit(&work.link, err));
    for (size_t i = 0; i < set.count; i++) {
        table_change_settle(set.at[i], ITEM_REPLACED);
    }
    return ST_OK;
}

/* NOLINTNEXTLINE(misc-no-recursion): the batch is halved each time */
status maria_swap(void *self, const table_batch *batch, error *err)
{
    bool rejected = false;
    const status result = try_batch(self, batch, &rejected, err);
    if (!rejected) {
        return result;
    }
    if (batch->count == 1) {
        table_change_fail(batch->changes, err->message);
        return ST_OK;
    }
    const size_t first_count = batch->count / 2;
    table_batch parts[] = {*batch, *batch};
    parts[0].count = first_count;
    parts[1].changes += first_count;
    parts[1].count -= first_count;
    PASS(batch->proceed(batch->self, err));
    PASS(maria_swap(self, &parts[0], err));
    return maria_swap(self, &parts[1], err);
}
