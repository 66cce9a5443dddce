/*
 * Compare-and-swap for a batch of rows. Usually that is one UPDATE. If a row is locked, the batch
 * is tried again with only the rows that can be locked at once; if one is rejected, in halves.
 */
#include "base/crash.h"
#include "storage/table/postgres/catalog.sql.h"
#include "storage/table/postgres/change.h"

enum {
    /* More lock timeouts than a few rows can cause: it is the table, as while an index is built. */
    BLOCKS_MAX = 64
};

typedef enum {
    TRY_DONE,
    TRY_BLOCKED,
    TRY_REJECTED,
} try_ending;

/* A row that is unchanged and free, and yet was not updated, was passed over by a trigger or rule.
 */
static status settle_missed(const work *open, const change_set *set, error *err)
{
    SCOPED(change_set) missed = change_set_where(set, ROW_MISSED);
    PASS(change_lock(open, &missed, err));
    for (size_t i = 0; i < missed.count; i++) {
        if (missed.found[i] == ROW_MISSED) {
            table_change_settle(missed.at[i], ITEM_CONFLICT);
        } else {
            table_change_fail(missed.at[i], "a trigger or rule on the table discards the update");
        }
    }
    return ST_OK;
}

static status check_as_sent(const work *open, const change_set *set, bool *altered, error *err)
{
    for (size_t i = 0; i < set->count; i++) {
        *altered = *altered || set->found[i] == ROW_ALTERED;
    }
    if (open->shape->has_hooks) {
        SCOPED(change_set) updated = change_set_where(set, ROW_AS_SENT);
        PASS(change_verify(open, &updated, err));
        for (size_t i = 0; i < updated.count; i++) {
            *altered = *altered || updated.found[i] != ROW_AS_SENT;
        }
    }
    return *altered ? FAIL(err, ST_FAILED, "a trigger or rule on the table alters the update")
                    : ST_OK;
}

static status leave_out_locked(const work *open, change_set *set, error *err)
{
    PASS(change_lock(open, set, err));
    for (size_t i = 0; i < set->count; i++) {
        if (set->found[i] == ROW_MISSED) {
            table_change_settle(set->at[i], ITEM_CONFLICT);
        }
    }
    const change_set free_rows = change_set_where(set, ROW_AS_SENT);
    change_set_clear(set);
    *set = free_rows;
    return ST_OK;
}

static status update_and_commit(const work *open, const table_batch *batch, change_set *set,
                                bool *altered, error *err)
{
    PASS(change_update(open, set, true, err));
    PASS(check_as_sent(open, set, altered, err));
    PASS(settle_missed(open, set, err));
    PASS(batch->proceed(batch->self, err));
    PASS(pg_commit(open->txn, err));
    CRASH_POINT("table:swapped");
    for (size_t i = 0; i < set->count; i++) {
        if (set->found[i] == ROW_AS_SENT) {
            table_change_settle(set->at[i], ITEM_REPLACED);
        }
    }
    return ST_OK;
}

static status try_batch(postgres_server *server, const table_batch *batch, bool skips_locked,
                        try_ending *ending, error *err)
{
    SCOPED(work) open = {0};
    SCOPED(change_set) set = change_set_of(batch->changes, batch->count);
    *ending = TRY_DONE;

    /* What an earlier try concluded was rolled back with it. */
    for (size_t i = 0; i < set.count; i++) {
        table_change_settle(set.at[i], ITEM_PENDING);
    }

    /* These wait only for a lock on the whole table, which is no single row's fault. */
    PASS(work_begin(server, WORK_PLAIN, &open, err));
    PASS(skips_locked ? leave_out_locked(&open, &set, err) : ST_OK);
    PASS(pg_script(open.txn, SQL_TABLE_GROW_IMPATIENT, err));

    bool altered = false;
    const status result = update_and_commit(&open, batch, &set, &altered, err);
    if (work_failed_with(&open, "55P03") || work_failed_with(&open, "40")) {
        *ending = TRY_BLOCKED;
    } else if (altered || change_was_rejected(&open, err)) {
        *ending = TRY_REJECTED;
    }
    return *ending == TRY_DONE ? result : ST_OK;
}

/* NOLINTNEXTLINE(misc-no-recursion): the batch is halved each time */
static status swap_batch(postgres_server *server, const table_batch *batch, size_t *blocks,
                         error *err)
{
    try_ending ending = TRY_DONE;
    PASS(try_batch(server, batch, *blocks > 0, &ending, err));
    if (ending == TRY_DONE) {
        return ST_OK;
    }
    if (ending == TRY_BLOCKED && ++*blocks == 1) {
        return swap_batch(server, batch, blocks, err);
    }
    if (*blocks > BLOCKS_MAX) {
        return ST_RETRY;
    }
    if (batch->count == 1) {
        if (ending == TRY_BLOCKED) {
            table_change_settle(batch->changes, ITEM_CONFLICT);
        } else {
            table_change_fail(batch->changes, err->message);
        }
        return ST_OK;
    }
    PASS(batch->proceed(batch->self, err));

    table_batch half = *batch;
    half.count = batch->count / 2;
    PASS(swap_batch(server, &half, blocks, err));
    half.changes += half.count;
    half.count = batch->count - half.count;
    return swap_batch(server, &half, blocks, err);
}

status postgres_swap(void *self, const table_batch *batch, error *err)
{
    size_t blocks = 0;
    return swap_batch(self, batch, &blocks, err);
}
