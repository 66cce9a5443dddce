/* The statements that change rows, and those that check on them. Each is about a bound batch. */
#pragma once

#include "storage/table/postgres/statement.h"
#include "storage/table/postgres/work.h"

/* What a statement found of a row. */
typedef enum {
    ROW_MISSED,
    ROW_AS_SENT,
    ROW_ALTERED, /* it does not hold what was sent */
} row_finding;

/* Some of a batch's changes, with the latest finding for each. Start from {0}. */
typedef struct {
    const table_change **at;
    row_finding *found;
    size_t count;
} change_set;

void change_set_clear(change_set *set);
change_set change_set_of(const table_change *changes, size_t count);

/* Those with that finding. */
change_set change_set_where(const change_set *set, row_finding finding);

/* Locks the rows that have the expected version and that nobody else has locked: ROW_AS_SENT. */
status change_lock(const work *open, change_set *set, error *err);

status change_update(const work *open, change_set *set, bool if_unchanged, error *err);
status change_insert(const work *open, const change_set *set, size_t column, error *err);

/* Reads the rows back once all triggers have run. */
status change_verify(const work *open, change_set *set, error *err);

/*
 * Whether the last failure is one that a single row can cause: a value that does not fit, a
 * constraint or a trigger. If so, sees to it that err quotes no content.
 */
bool change_was_rejected(const work *open, error *err);
