#include "kms/profiles/ascetic/table.h"

#include <string.h>

#include "base/text.h"
#include "kms/profiles/ascetic/table.sql.h"
#include "storage/table/postgres/postgres.h"

const table_layout KEK_LAYOUT = {
    "kek_table", "kms_keys", "key_version", "encrypted_key", SQL_ASCETIC_KEK_COLUMNS,
};
const table_layout DEK_LAYOUT = {
    "dek_table",     "stream_deks",           "stream_type, stream_id, version",
    "encrypted_dek", SQL_ASCETIC_DEK_COLUMNS,
};
const table_layout EVENT_LAYOUT = {
    "event_table",
    "event_log",
    "stream_type, stream_id, stream_position",
    "payload",
    SQL_ASCETIC_EVENT_COLUMNS,
};

static unsigned line_of(const settings *section, const char *key)
{
    for (size_t i = 0; i < section->count; i++) {
        if (strcmp(section->entries[i].key, key) == 0) {
            return section->entries[i].line;
        }
    }
    return section->line;
}

status table_describe(const settings *section, const table_layout *layout,
                      const char *database_setting, settings *out, error *err)
{
    const char *database = NULL;
    const char *name = layout->default_name;
    PASS(settings_require(section, database_setting, &database, err));
    if (settings_get(section, layout->table_setting, NULL) != NULL) {
        PASS(settings_require(section, layout->table_setting, &name, err));
    }
    const unsigned line = line_of(section, layout->table_setting);
    PASS(settings_add(out, "type", "table", line, err));
    PASS(settings_add(out, "database", database, line_of(section, database_setting), err));
    PASS(settings_add(out, "table", name, line, err));
    PASS(settings_add(out, "tenant_column", "tenant_id", line, err));
    PASS(settings_add(out, "key_columns", layout->key_columns, line, err));
    PASS(settings_add(out, "value_columns", layout->value_column, line, err));
    return settings_add(out, "encoding", "bytea", line, err);
}

status key_table_open(const settings *section, const table_layout *layout,
                      const char *database_setting, key_table *table, error *err)
{
    table->layout = layout;
    table->section = settings_new(section->file, section->line, section->kind, section->name);
    PASS(table_describe(section, layout, database_setting, table->section, err));
    PASS(table_config_read(table->section, false, &table->config, err));

    SCOPED(buf) address = {0};
    return POSTGRES_ENGINE.open(&table->config, &address, &table->server, err);
}

void key_table_clear(key_table *table)
{
    if (table->server != NULL) {
        POSTGRES_ENGINE.close(table->server);
    }
    table_config_clear(&table->config);
    if (table->section != NULL) {
        settings_free(table->section);
    }
    *table = (key_table){0};
}

static status refuse_layout(const table_layout *layout, error *err)
{
    error_hint(err, "%s must name a table like ascetic-ddd's %s; docs/profile-ascetic.md has it",
               layout->table_setting, layout->default_name);
    return ST_REFUSED;
}

status key_table_begin(const key_table *table, work *open, error *err)
{
    const status result = work_begin(table->server, WORK_PLAIN, open, err);
    if (result == ST_USAGE && open->txn != NULL) {
        return refuse_layout(table->layout, err);
    }
    TRY(result, err, "the application's table %s", table->config.table);

    /* A key is bound to its tenant's exact text, which such a column would not keep apart. */
    if (!open->shape->tenant.is_exact) {
        error_set(err, "tenant_id of %s takes different texts for equal", open->shape->name);
        return refuse_layout(table->layout, err);
    }
    return ST_OK;
}

status table_check_columns(const work *open, const char *name, const table_layout *layout,
                           error *err)
{
    AUTO(char) sql = string_format("WITH wanted (name, kind) AS (%s) %s", layout->columns,
                                   SQL_ASCETIC_CHECK_COLUMNS);
    AUTO(pg_rows) rows = NULL;
    const status result =
        PG_QUERY(open->txn, sql, &rows, err, pg_text(name), pg_bool(layout != &EVENT_LAYOUT));
    if (work_failed_with(open, "4260") || work_failed_with(open, "0A")) {
        error_set(err, "%s is not the name of a table", name);
        return refuse_layout(layout, err);
    }
    PASS(result);
    if (pg_count(rows) == 0) {
        return ST_OK;
    }
    error_set(err, "the layout of %s is not known: %s", name, pg_get_text(rows, 0, 0));
    return refuse_layout(layout, err);
}

status key_table_query(const work *open, const char *sql, const pg_arg *args, size_t arg_count,
                       pg_rows **rows, error *err)
{
    SCOPED(buf) text = {0};
    for (const char *mark = strchr(sql, '{'); mark != NULL; mark = strchr(sql, '{')) {
        const bool is_table = text_starts_with(mark, "{table}");
        buf_append(&text, span_of(sql, (size_t)(mark - sql)));
        buf_append_text(&text, is_table ? open->shape->name : open->shape->tenant.type);
        sql = mark + strlen(is_table ? "{table}" : "{tenant}");
    }
    buf_append_text(&text, sql);
    TRY(pg_query(open->txn, buf_text(&text), args, arg_count, rows, err), err,
        "the application's table %s", open->shape->name);
    return ST_OK;
}

pg_array key_table_tenants(const work *open, const names *tenants, const char *after)
{
    pg_array list = {.element = PG_TYPE_TEXT};
    for (size_t i = 0; i < tenants->count; i++) {
        if (shape_can_hold_tenant(open->shape, tenants->at[i]) &&
            (after == NULL || strcmp(tenants->at[i], after) > 0)) {
            pg_array_add(&list, pg_text(tenants->at[i]));
        }
    }
    return list;
}
