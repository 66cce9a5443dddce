#include "base/schema.h"

#include <string.h>

#include "base/schema.sql.h"

typedef struct {
    bool exists;
    bool holds_any_text;
    size_t version;
} schema_state;

static status inspect(pg *db, const schema *plan, schema_state *state, error *err)
{
    AUTO(pg_rows) found = NULL;
    PASS(PG_QUERY(db, SQL_SCHEMA_FIND, &found, err, pg_text(plan->name)));
    const char *encoding = pg_get_text(found, 0, 2);
    *state = (schema_state){
        .exists = pg_get_bool(found, 0, 0),
        .holds_any_text = strcmp(encoding, "UTF8") == 0 || strcmp(encoding, "SQL_ASCII") == 0,
    };
    if (!pg_get_bool(found, 0, 1)) {
        return ST_OK;
    }

    AUTO(char) sql = string_format("SELECT max(version) FROM %s.migrations", plan->name);
    AUTO(pg_rows) latest = NULL;
    PASS(pg_query(db, sql, NULL, 0, &latest, err));
    state->version = (size_t)pg_get_int(latest, 0, 0);
    if (state->version > plan->count) {
        return FAIL_HINT(err, ST_REFUSED, "a later keyturn has upgraded it; use that one",
                         "the schema %s is at version %zu, and keyturn %s knows only up to %zu",
                         plan->name, state->version, KEYTURN_VERSION, plan->count);
    }
    return ST_OK;
}

status schema_version(pg *db, const schema *plan, size_t *version, error *err)
{
    schema_state state = {0};
    PASS(inspect(db, plan, &state, err));
    *version = state.version;
    return ST_OK;
}

static status create(pg *txn, const schema *plan, const schema_state *state, error *err)
{
    if (!state->holds_any_text) {
        return FAIL_HINT(err, ST_USAGE, "create the database with ENCODING 'UTF8'",
                         "the database's encoding cannot hold every tenant's name");
    }
    /* Not IF NOT EXISTS, which needs the right to create even when there is nothing to do. */
    SCOPED(buf) sql = {0};
    if (!state->exists) {
        buf_format(&sql, "CREATE SCHEMA %s;", plan->name);
    }
    buf_format(&sql,
               "CREATE TABLE %s.migrations "
               "(version bigint PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())",
               plan->name);
    return pg_script(txn, buf_text(&sql), err);
}

static status apply(pg *txn, const schema *plan, size_t version, error *err)
{
    AUTO(char) sql = string_format("SET LOCAL search_path = %s;\n%s\n;"
                                   "INSERT INTO migrations (version) VALUES (%zu)",
                                   plan->name, plan->scripts[version - 1], version);
    TRY(pg_script(txn, sql, err), err, "migrate the schema %s to version %zu", plan->name, version);
    return ST_OK;
}

status schema_migrate(pg *db, const schema *plan, error *err)
{
    AUTO(pg) txn = NULL;
    schema_state state = {0};
    PASS(pg_begin(db, &txn, err));
    PASS(pg_script(txn, SQL_SCHEMA_LOCK, err));
    PASS(inspect(txn, plan, &state, err));
    if (state.version == 0) {
        TRY(create(txn, plan, &state, err), err, "create the schema %s", plan->name);
    }
    for (size_t version = state.version + 1; version <= plan->count; version++) {
        PASS(apply(txn, plan, version, err));
    }
    return pg_commit(txn, err);
}
