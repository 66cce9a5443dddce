/* The statements that change rows, within a transaction. Each takes any number of them. */
#pragma once

#include "storage/table/mysql/select.h"

/* Borrowed changes, and what was last found of their rows. */
typedef struct {
    const table_change **at;
    size_t count;

    maria_rows rows;
    size_t *places; /* in rows, or MARIA_NO_ROW */
} maria_changes;

maria_changes maria_changes_with_room(size_t room);
void maria_changes_clear(maria_changes *set);

/* Finds their rows, for one of the purposes that select hashes. */
status maria_changes_select(maria_work *work, maria_changes *set, maria_purpose purpose,
                            error *err);

/* ST_USAGE if the change is more than a statement or a value can hold. */
status maria_change_check_size(const maria_work *work, const table_change *change, error *err);

/* The rows must have been found and locked. */
status maria_changes_update(maria_work *work, const maria_changes *set, bool keeps_stamps,
                            error *err);

/* Inserts rows with their tenant, their key, and one value column with its key id. */
status maria_changes_insert(maria_work *work, const maria_changes *set, size_t column, error *err);

/* Reads the rows back. Sets *odd to the index of one that is not as it was sent, or to the count.
 */
status maria_changes_verify(maria_work *work, maria_changes *set, size_t *odd, error *err);
