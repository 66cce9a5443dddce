/* What the catalog says of the configured table, once it has been found fit. Shapes never change.
 */
#pragma once

#include <stdatomic.h>

#include "storage/table/mysql/table_name.h"

typedef enum {
    COLUMN_INTEGER,
    COLUMN_DECIMAL,
    COLUMN_TIME,
    COLUMN_UUID,
    COLUMN_STRING, /* char, varchar */
    COLUMN_TEXT,
    COLUMN_ENUM,
    COLUMN_FIXED_BYTES,
    COLUMN_BYTES,
    COLUMN_BLOB,
    COLUMN_OTHER,
} maria_kind;

/* Its strings are SQL, and belong to the shape. */
typedef struct {
    const char *name;
    const char *type;
    const char *as_text;   /* gives the column as a name has it */
    const char *from_text; /* turns a ? with such text into what the column compares with */
    const char *charset;
    maria_kind kind;
    int64_t size_max;
    bool required;
} maria_column;

typedef struct {
    atomic_int owners;
    int64_t read_us;
    names strings;

    const char *name;
    const char *created;
    const char *index; /* a unique one, by which rows are locked and updated */

    /* Assignments, each after a comma, that keep ON UPDATE columns as they are. */
    buf keep_stamps;

    maria_column tenant;
    maria_column keys[TABLE_COLUMNS_MAX];
    maria_column values[TABLE_COLUMNS_MAX];
    maria_column key_ids[TABLE_COLUMNS_MAX];
    size_t key_count;
    size_t value_count;
    bool has_key_ids;
} maria_shape;

/* ST_USAGE if the config does not fit the table, and ST_REFUSED if the table is not safe to use. */
status maria_shape_read(maria_link *link, const table_config *config, const maria_name *name,
                        maria_shape **shape, error *err);

NEVER_NULL maria_shape *maria_shape_share(maria_shape *shape);
void maria_shape_release(maria_shape *shape);
DEFINE_AUTO(maria_shape, maria_shape_release)

static inline bool maria_is_binary(const maria_column *column)
{
    return column->kind >= COLUMN_FIXED_BYTES && column->kind <= COLUMN_BLOB;
}
