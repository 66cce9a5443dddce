/*
 * Selecting rows. The server finds them by its own idea of equality, which may ignore case, accents
 * and trailing blanks. So every row comes with its tenant and key, and is matched here by bytes.
 */
#pragma once

#include "storage/table/mysql/work.h"

enum {
    /* Rows in one statement. The server tries an UPDATE's cases one by one for each of them. */
    MARIA_STATEMENT_ROWS = 64
};

/* What is selected for each value column. */
typedef enum {
    PART_HASH, /* SHA-256 in hex, or NULL for a NULL */
    PART_KEY_ID,
    PART_SIZE,
    PART_CONTENT,
    PART_DIGITS,
    PART_COUNT,
} maria_part;

typedef enum {
    SELECT_SIZES,
    SELECT_CONTENTS,
    SELECT_HASHES,
    SELECT_AND_LOCK,      /* hashes; waits for rows that others have locked */
    SELECT_AND_LOCK_FREE, /* hashes; leaves such rows out */
} maria_purpose;

/* Says SELECT and its fields. Contents of more than whole_max bytes come as heads. */
void maria_say_fields(maria_query *query, const maria_shape *shape, maria_purpose purpose,
                      int64_t whole_max);

/* Says a condition that the row meets, and no other row while that one exists. */
void maria_say_match(maria_query *query, const maria_shape *shape, const table_ref *ref);

/* Appends to rows, and sets places[i] to the row that is exactly refs[i], or to MARIA_NO_ROW. */
status maria_select(maria_work *work, const table_ref *refs, size_t count, maria_purpose purpose,
                    int64_t whole_max, maria_rows *rows, size_t *places, error *err);
#define MARIA_NO_ROW SIZE_MAX
DEFINE_AUTO(size_t, free)

/* Where a part is among a row's fields. The tenant is first, and then come the keys. */
size_t maria_field_of(const maria_shape *shape, size_t column, maria_part part);

/* The row's key, as storage/table/name.h has it. Good until more rows are added. */
span maria_row_key(const maria_shape *shape, const maria_rows *rows, size_t row);

/* What tells the row's values from any others. */
table_digest maria_row_digest(const maria_shape *shape, const maria_rows *rows, size_t row);
