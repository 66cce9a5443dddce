#include "storage/table/postgres/shape.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "storage/table/postgres/catalog.sql.h"

enum {
    TYPE_INT2 = 21,
    TYPE_INT4 = 23,
    TYPE_VARCHAR = 1043,
    TYPE_UUID = 2950,
};

static bool is_text(Oid type)
{
    return type == PG_TYPE_TEXT || type == TYPE_VARCHAR;
}

/* 0 if it is no integer type. */
static int64_t largest_integer(Oid type)
{
    switch (type) {
    case TYPE_INT2:
        return INT16_MAX;
    case TYPE_INT4:
        return INT32_MAX;
    default:
        return type == PG_TYPE_INT8 ? INT64_MAX : 0;
    }
}

static bool is_uuid(const char *text)
{
    static const size_t GROUPS[] = {8, 4, 4, 4, 12};

    for (size_t i = 0; i < COUNT_OF(GROUPS); i++) {
        const char separator = i + 1 < COUNT_OF(GROUPS) ? '-' : '\0';
        if (strspn(text, "0123456789abcdef") != GROUPS[i] || text[GROUPS[i]] != separator) {
            return false;
        }
        text += GROUPS[i] + 1;
    }
    return true;
}

bool shape_can_hold_tenant(const table_shape *shape, const char *tenant)
{
    const int64_t largest = largest_integer(shape->tenant.type_id);
    if (largest == 0) {
        return shape->tenant.type_id != TYPE_UUID || is_uuid(tenant);
    }
    const int64_t number = strtoll(tenant, NULL, 10);
    label canonical;
    (void)snprintf(canonical.text, sizeof canonical.text, "%" PRId64, number);
    return strcmp(canonical.text, tenant) == 0 && number <= largest && number >= -largest - 1;
}

static status check_kind(const table_shape *shape, error *err)
{
    const char kind = pg_get_text(shape->description, 0, 2)[0];
    if (kind != 'r' && kind != 'p') {
        return FAIL_HINT(err, ST_REFUSED, "name the table that holds the rows",
                         "%s is %s, which can hide rows", shape->name,
                         kind == 'v' ? "a view" : "not an ordinary table");
    }
    if (pg_get_bool(shape->description, 0, 3)) {
        return FAIL_HINT(err, ST_REFUSED, "use declarative partitions, or drop the inheritance",
                         "other tables inherit from %s, so no key is unique in it", shape->name);
    }
    if (pg_get_bool(shape->description, 0, 5)) {
        return FAIL_HINT(err, ST_REFUSED, "connect as a role that has BYPASSRLS",
                         "row-level security on %s could hide rows", shape->name);
    }
    return ST_OK;
}

static status describe(pg *txn, const table_config *config, table_shape *shape, error *err)
{
    const status result =
        PG_QUERY(txn, SQL_TABLE_DESCRIBE, &shape->description, err, pg_text(config->table));
    const char *state = pg_sqlstate(txn);
    const bool is_no_name =
        text_equal(state, "42601") || text_equal(state, "42602") || text_equal(state, "0A000");
    if (result == ST_OK ? pg_count(shape->description) == 0 : is_no_name) {
        settings_blame(config->section, "table", err, "the database has no table %s",
                       config->table);
        error_hint(err, "write it as in SQL, such as app.secrets or \"App\".\"Secrets\"");
        return ST_USAGE;
    }
    PASS(result);
    shape->id = pg_get_int(shape->description, 0, 0);
    shape->name = pg_get_text(shape->description, 0, 1);
    shape->has_hooks = pg_get_bool(shape->description, 0, 4);
    return check_kind(shape, err);
}

static shape_column column_from(const pg_rows *rows, size_t row)
{
    const Oid type = (Oid)pg_get_int(rows, row, 3);
    const bool is_string = pg_get_bool(rows, row, 6);
    return (shape_column){
        .name = pg_get_text(rows, row, 1),
        .type = pg_get_text(rows, row, 4),
        .type_id = type,
        .number = pg_get_int(rows, row, 2),
        .required = pg_get_bool(rows, row, 5),
        .is_string = is_string,
        .is_exact = is_text(type) ? pg_get_bool(rows, row, 7)
                                  : largest_integer(type) > 0 || type == TYPE_UUID,
        .may_update = pg_get_bool(rows, row, 8),
    };
}

static status find_columns(const table_config *config, const table_shape *shape, const char *key,
                           const names *wanted, shape_column *found, error *err)
{
    for (size_t i = 0; i < wanted->count; i++) {
        size_t row = 0;
        while (row < pg_count(shape->columns) &&
               strcmp(pg_get_text(shape->columns, row, 0), wanted->at[i]) != 0) {
            row++;
        }
        if (row == pg_count(shape->columns)) {
            settings_blame(config->section, key, err, "%s has no column \"%s\"", shape->name,
                           wanted->at[i]);
            error_hint(err, "give its exact name; one made without quotes is in lower case");
            return ST_USAGE;
        }
        found[i] = column_from(shape->columns, row);
    }
    return ST_OK;
}

static status check_types(const table_config *config, const table_shape *shape, error *err)
{
    const shape_column *tenant = &shape->tenant;
    if (!tenant->is_exact && !tenant->is_string) {
        return SETTINGS_FAIL(config->section, "tenant_column", err,
                             "the column %s is %s, not an integer, uuid or text", tenant->name,
                             tenant->type);
    }
    for (const shape_column *at = shape->values; at < shape->values + shape->value_count; at++) {
        if (!shape_is_binary(at) && !is_text(at->type_id)) {
            return SETTINGS_FAIL(config->section, "value_columns", err,
                                 "the column %s is %s, not bytea, text or varchar", at->name,
                                 at->type);
        }
        if (config->encoding == (shape_is_binary(at) ? ENCODING_BASE64 : ENCODING_BYTEA)) {
            return SETTINGS_FAIL(config->section, "encoding", err,
                                 "the column %s is %s, which that encoding does not fit", at->name,
                                 at->type);
        }
    }
    return ST_OK;
}

static status check_keys(pg *txn, table_shape *shape, error *err)
{
    SCOPED(pg_array) numbers = {.element = PG_TYPE_INT8};
    SCOPED(pg_array) types = {.element = PG_TYPE_INT8};
    SCOPED(buf) listed = {0};
    pg_array_add(&numbers, pg_int(shape->tenant.number));
    pg_array_add(&types, pg_int(shape->tenant.type_id));
    buf_append_text(&listed, shape->tenant.name);
    for (const shape_column *key = shape->keys; key < shape->keys + shape->key_count; key++) {
        if (!key->required) {
            return FAIL_HINT(err, ST_REFUSED, "make it NOT NULL, or use the primary key",
                             "the key column %s of %s can be NULL", key->name, shape->name);
        }
        if (key->number != shape->tenant.number) {
            pg_array_add(&numbers, pg_int(key->number));
            pg_array_add(&types, pg_int(key->type_id));
            buf_format(&listed, ", %s", key->name);
        }
    }
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(txn, SQL_TABLE_INDEXES, &rows, err, pg_int(shape->id), pg_list(&numbers),
                  pg_list(&types)));
    if (!pg_get_bool(rows, 0, 0)) {
        return FAIL_HINT(err, ST_REFUSED,
                         "set key_columns to the primary key, or add a unique index",
                         "no index makes (%s) unique in %s", buf_text(&listed), shape->name);
    }
    shape->has_page_index = pg_get_bool(rows, 0, 1);
    return ST_OK;
}

status shape_read(pg *txn, const table_config *config, table_shape **shape, error *err)
{
    AUTO(table_shape) made = memory_new(1, sizeof *made);
    made->owners = 1;
    made->read_us = clock_steady_us();
    made->key_count = config->keys.count;
    made->value_count = config->values.count;
    made->has_key_ids = config->key_ids.count > 0;

    PASS(describe(txn, config, made, err));
    PASS(PG_QUERY(txn, SQL_TABLE_COLUMNS, &made->columns, err, pg_int(made->id)));
    PASS(find_columns(config, made, "tenant_column", &config->tenant, &made->tenant, err));
    PASS(find_columns(config, made, "key_columns", &config->keys, made->keys, err));
    PASS(find_columns(config, made, "value_columns", &config->values, made->values, err));
    PASS(find_columns(config, made, "key_id_columns", &config->key_ids, made->key_ids, err));
    PASS(check_types(config, made, err));
    PASS(check_keys(txn, made, err));
    *shape = TAKE(made);
    return ST_OK;
}

table_shape *shape_share(table_shape *shape)
{
    shape->owners++;
    return shape;
}

void shape_release(table_shape *shape)
{
    if (--shape->owners == 0) {
        PQclear(shape->description);
        PQclear(shape->columns);
        free(shape);
    }
}
