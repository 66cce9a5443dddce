/* Rows on their way from and to a database, in a form that is the same for every engine. */
#pragma once

#include "storage/item.h"

enum {
    TABLE_HEAD_LENGTH = 256, /* bytes, or characters of text */

    /* The least whole_max with which a head is always shorter than its value. */
    TABLE_WHOLE_MAX_MIN = 4 * TABLE_HEAD_LENGTH,

    TABLE_SIZES_ONLY = -1,

    /* A batch ends once it has reached either of these. */
    TABLE_BATCH_BYTES = 2 << 20,
    TABLE_BATCH_ROWS = 4096,
};

/* What an engine without row versions has instead: a hash of the row's values. */
typedef struct {
    uint8_t bytes[32];
} table_digest;

/* Which row. */
typedef struct {
    const char *tenant;
    span key;
    int64_t version; /* changes whenever the row is written */
    table_digest digest;
} table_ref;

typedef struct {
    span stored; /* all of it, or its head, or absent */
    uint64_t stored_size;
    bool is_text;

    /* Of text that is not all there: its length without line ends and padding, or 0. */
    uint64_t digits;
} table_value;

typedef struct {
    span key;
    int64_t version;
    table_digest digest;
    const table_value *values; /* one for each value column */
    size_t asked;              /* from a fetch: the index of its table_ref */
} table_row;

/* Owns the rows and all that they point to. */
typedef struct {
    table_row *at;
    size_t count;

    table_value *values;
    buf keys;
    void *result;
    void (*release)(void *result);
} table_rows;

void table_rows_free(table_rows *rows);
DEFINE_AUTO(table_rows, table_rows_free)

/* Has a list keep them. */
void table_rows_keep(table_rows *rows, item_list *items);

/* What is to become of one value. */
typedef struct {
    item *subject; /* NULL to leave the value as it is */
    bool erase;
    buf content;
    const char *key_id;
} table_cell;

typedef struct {
    table_ref row;
    table_cell *cells; /* one for each value column */
    size_t cell_count;
} table_change;

void table_change_clear(table_change *change);

/* Gives an outcome to each item that a change concerns. ITEM_REPLACED is ITEM_DELETED for some. */
void table_change_settle(const table_change *change, item_outcome outcome);
void table_change_fail(const table_change *change, const char *problem);

/* Whether nothing of it is left to fetch. */
bool table_value_is_whole(const table_value *value);

/* The size of its content: a guess for text, unless table_value_decode has accepted it. */
uint64_t table_value_size(const table_value *value);

/* If it is text that reads as base64, appends what it stands for: all of that, or a head. */
bool table_value_decode(const table_value *value, buf *content);
