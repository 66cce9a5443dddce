/* What the catalog says of the configured table and columns, once they are known to be usable. */
#pragma once

#include <stdatomic.h>

#include "base/pg.h"
#include "storage/table/config.h"

/* Its texts are quoted for SQL. */
typedef struct {
    const char *name;
    const char *type; /* without a domain or a length */
    Oid type_id;
    int64_t number;
    bool required;
    bool is_string;
    bool is_exact; /* equal values of it have equal text */
    bool may_update;
} shape_column;

/* Never changes once it is made, so threads can share it. */
typedef struct {
    atomic_size_t owners;
    int64_t read_us;
    pg_rows *description;
    pg_rows *columns;

    int64_t id;
    const char *name;
    bool has_hooks;      /* triggers or rules */
    bool has_page_index; /* over the tenant and then the keys */

    shape_column tenant;
    shape_column keys[TABLE_COLUMNS_MAX];
    shape_column values[TABLE_COLUMNS_MAX];
    shape_column key_ids[TABLE_COLUMNS_MAX];
    size_t key_count;
    size_t value_count;
    bool has_key_ids;
} table_shape;

/* ST_USAGE if the config does not fit the table; ST_REFUSED if rows could be hidden or confused. */
status shape_read(pg *txn, const table_config *config, table_shape **shape, error *err);

/* Each call of shape_read or shape_share is matched by one of shape_release. */
NEVER_NULL table_shape *shape_share(table_shape *shape);
void shape_release(table_shape *shape);
DEFINE_AUTO(table_shape, shape_release)

/* Whether the tenant column can hold that name, written exactly as the server would write it. */
bool shape_can_hold_tenant(const table_shape *shape, const char *tenant);

static inline bool shape_is_binary(const shape_column *column)
{
    return column->type_id == PG_TYPE_BYTEA;
}
