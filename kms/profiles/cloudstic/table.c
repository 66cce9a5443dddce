#include "kms/profiles/cloudstic/table.h"

#include <stdatomic.h>
#include <string.h>

#include "base/pg.h"
#include "kms/profiles/cloudstic/slot.h"
#include "kms/profiles/cloudstic/table.sql.h"

#define CHECK_VIOLATION "23514"
#define BYPASS_HINT "or connect as a role that has BYPASSRLS"

enum {
    SHAPE_NAME,
    SHAPE_HIDES_ROWS,
    SHAPE_HAS_UUIDS,
    SHAPE_IS_KNOWN,
};

struct cs_table {
    pg *pool;
    const char *name;
    const char *tenant_setting;
    const char *tenants_table;
    atomic_bool has_shown_rows;
};

struct cs_rows {
    pg *txn;
    char *table;
    const char *tenant;
    json_t *slots;
};

status cs_table_open(const settings *section, cs_table **out, error *err)
{
    const char *conninfo = NULL;
    if (settings_get(section, "database", NULL) == NULL) {
        const char *const others[] = {CS_TABLE_SETTINGS};
        for (size_t i = 0; i < COUNT_OF(others); i++) {
            if (settings_get(section, others[i], NULL) != NULL) {
                return SETTINGS_FAIL(section, others[i], err, "\"%s\" needs \"database\"",
                                     others[i]);
            }
        }
        return ST_OK;
    }
    PASS(settings_require(section, "database", &conninfo, err));

    AUTO(cs_table) table = memory_new(1, sizeof *table);
    table->name = settings_get(section, "table", "app.encryption_key_slots");
    table->tenant_setting = settings_get(section, "tenant_setting", "cloudstic.tenant_id");
    table->tenants_table = settings_get(section, "tenants_table", "app.tenants");
    if (strchr(table->tenant_setting, '.') == NULL) {
        return SETTINGS_FAIL(section, "tenant_setting", err,
                             "\"tenant_setting\" takes a name with a dot, such as app.tenant_id");
    }
    error cause = {0};
    const pg_options options = {.title = "Cloudstic's database", .conninfo = conninfo};
    if (pg_open(&options, &table->pool, &cause) != ST_OK) {
        return SETTINGS_FAIL(section, "database", err, "%s", cause.message);
    }
    *out = TAKE(table);
    return ST_OK;
}

void cs_table_free(cs_table *table)
{
    pg_auto_free(&table->pool);
    free(table);
}

static status describe(const cs_table *table, pg *db, pg_rows **shape, error *err)
{
    PASS(PG_QUERY(db, SQL_CLOUDSTIC_DESCRIBE, shape, err, pg_text(table->name)));
    if (pg_count(*shape) == 0) {
        return FAIL_HINT(err, ST_REFUSED, "correct `database` or `table` in [cloudstic]",
                         "Cloudstic's database has no table %s", table->name);
    }
    if (!pg_get_bool(*shape, 0, SHAPE_IS_KNOWN)) {
        return FAIL_HINT(err, ST_REFUSED,
                         "it needs id, tenant_id (uuid or text), slot_type, label and wrapped_key "
                         "(text), and kdf_params (jsonb)",
                         "the table %s does not have the columns of Cloudstic's slots",
                         table->name);
    }
    return ST_OK;
}

status cs_table_check(cs_table *table, error *err)
{
    AUTO(pg_rows) shape = NULL;
    return describe(table, table->pool, &shape, err);
}

static status query_all_tenants(const cs_table *table, char **sql, error *err)
{
    AUTO(pg_rows) shape = NULL;
    PASS(PG_QUERY(table->pool, SQL_CLOUDSTIC_DESCRIBE, &shape, err, pg_text(table->tenants_table)));
    if (pg_count(shape) == 0 || pg_get_bool(shape, 0, SHAPE_HIDES_ROWS)) {
        return FAIL_HINT(err, ST_REFUSED,
                         "set tenants_table to one whose column id names them all, or to none if "
                         "each has a repository; " BYPASS_HINT,
                         "row-level security hides which tenants %s has, and %s does not show them",
                         table->name, table->tenants_table);
    }
    *sql = string_format(SQL_CLOUDSTIC_ALL_TENANTS, pg_get_text(shape, 0, SHAPE_NAME));
    return ST_OK;
}

status cs_table_tenants(cs_table *table, names *tenants, error *err)
{
    AUTO(pg_rows) shape = NULL;
    AUTO(char) sql = NULL;
    PASS(describe(table, table->pool, &shape, err));
    if (!pg_get_bool(shape, 0, SHAPE_HIDES_ROWS)) {
        sql = string_format(SQL_CLOUDSTIC_TENANTS_WITH_ROWS, pg_get_text(shape, 0, SHAPE_NAME));
    } else if (text_equal(table->tenants_table, "none")) {
        return ST_OK;
    } else {
        PASS(query_all_tenants(table, &sql, err));
    }
    AUTO(pg_rows) found = NULL;
    PASS(pg_query(table->pool, sql, NULL, 0, &found, err));
    pg_get_names(found, tenants);
    return ST_OK;
}

status cs_table_trust_absence(cs_table *table, const char *tenant, error *err)
{
    if (atomic_load(&table->has_shown_rows)) {
        return ST_OK;
    }
    AUTO(pg_rows) shape = NULL;
    PASS(describe(table, table->pool, &shape, err));
    if (!pg_get_bool(shape, 0, SHAPE_HIDES_ROWS)) {
        return ST_OK;
    }
    return FAIL_HINT(err, ST_REFUSED,
                     "set tenant_setting to the one that the table's policy reads, " BYPASS_HINT,
                     "%s has slots under keys/, but %s shows none with %s set: row-level security "
                     "may be hiding them",
                     tenant, table->name, table->tenant_setting);
}

/* Only as PostgreSQL prints it, since a tenant's name is also part of a path. */
static bool is_uuid(const char *text)
{
    static const char SHAPE[] = "00000000-0000-0000-0000-000000000000";
    bool fits = strlen(text) == strlen(SHAPE);
    for (size_t i = 0; fits && SHAPE[i] != '\0'; i++) {
        fits = strchr(SHAPE[i] == '-' ? "-" : "0123456789abcdef", text[i]) != NULL;
    }
    return fits;
}

static status read_slots(cs_rows *rows, error *err)
{
    AUTO(char) sql = string_format(SQL_CLOUDSTIC_READ, rows->table);
    AUTO(pg_rows) found = NULL;
    PASS(PG_QUERY(rows->txn, sql, &found, err, pg_literal(rows->tenant)));
    for (size_t i = 0; i < pg_count(found); i++) {
        json_object_set_new(rows->slots, pg_get_text(found, i, 0),
                            cs_slot_parse(span_of_text(pg_get_text(found, i, 1))));
    }
    return ST_OK;
}

status cs_rows_begin(cs_table *table, const char *tenant, bool for_changes, cs_rows **out,
                     error *err)
{
    AUTO(cs_rows) rows = memory_new(1, sizeof *rows);
    AUTO(pg_rows) shape = NULL;
    *rows = (cs_rows){.tenant = tenant, .slots = json_object()};
    PASS(pg_begin(table->pool, &rows->txn, err));
    PASS(describe(table, rows->txn, &shape, err));
    rows->table = string_copy(pg_get_text(shape, 0, SHAPE_NAME));

    if (!pg_get_bool(shape, 0, SHAPE_HAS_UUIDS) || is_uuid(tenant)) {
        PASS(PG_QUERY(rows->txn, SQL_CLOUDSTIC_ENTER, NULL, err, pg_text(table->tenant_setting),
                      pg_text(tenant), pg_bool(for_changes)));
        PASS(read_slots(rows, err));
    }
    if (json_object_size(rows->slots) > 0) {
        atomic_store(&table->has_shown_rows, true);
    }
    *out = TAKE(rows);
    return ST_OK;
}

void cs_rows_free(cs_rows *rows)
{
    pg_auto_free(&rows->txn);
    json_decref(rows->slots);
    free(rows->table);
    free(rows);
}

json_t *cs_rows_slots(const cs_rows *rows)
{
    return rows->slots;
}

status cs_rows_insert(cs_rows *rows, const json_t *slot, error *err)
{
    AUTO(char) sql = string_format(SQL_CLOUDSTIC_INSERT, rows->table);
    const char *type = json_get_text(slot, "slot_type");
    const status result = PG_QUERY(rows->txn, sql, NULL, err, pg_literal(rows->tenant),
                                   pg_text(type), pg_text(json_get_text(slot, "label")),
                                   pg_text(json_get_text(slot, "wrapped_key")));
    if (result != ST_OK && text_equal(pg_sqlstate(rows->txn), CHECK_VIOLATION)) {
        error_wrap(err, "add a %s slot", type);
        error_hint(err, "keyturn alters no table: let its CHECK on slot_type allow '%s'", type);
        return ST_REFUSED;
    }
    return result;
}

static status require_change(const cs_rows *rows, pg_rows *done, const char *verb, error *err)
{
    if (pg_changed(done) == 1) {
        return ST_OK;
    }
    return FAIL_HINT(err, ST_REFUSED, "give keyturn's role a policy that allows it, " BYPASS_HINT,
                     "%s shows a slot of %s, but does not let it be %s", rows->table, rows->tenant,
                     verb);
}

status cs_rows_update(cs_rows *rows, const char *id, const json_t *slot, error *err)
{
    const json_t *params = json_object_get(slot, "kdf_params");
    AUTO(char) params_text = params != NULL ? json_to_text(params) : NULL;
    AUTO(char) sql = string_format(SQL_CLOUDSTIC_UPDATE, rows->table);
    AUTO(pg_rows) done = NULL;
    PASS(PG_QUERY(rows->txn, sql, &done, err, pg_literal(rows->tenant), pg_text(id),
                  pg_text(json_get_text(slot, "wrapped_key")), pg_literal(params_text)));
    return require_change(rows, done, "updated", err);
}

status cs_rows_delete(cs_rows *rows, const char *id, error *err)
{
    AUTO(char) sql = string_format(SQL_CLOUDSTIC_DELETE, rows->table);
    AUTO(pg_rows) done = NULL;
    PASS(PG_QUERY(rows->txn, sql, &done, err, pg_literal(rows->tenant), pg_text(id)));
    return require_change(rows, done, "deleted", err);
}

status cs_rows_commit(cs_rows *rows, error *err)
{
    return pg_commit(rows->txn, err);
}
