#include "tests/storage/table_fixture.h"

#include <string.h>

#include "base/file.h"
#include "base/process.h"
#include "tests/support/database.h"

typedef struct {
    char *schema;
    char *conninfo;
    pg *db;
    bool is_text;
} application;

static const char PLAIN_TABLE[] =
    "CREATE TABLE secrets (tenant text, id text, value bytea, PRIMARY KEY (tenant, id))";

static const char PARTITIONED_TABLE[] =
    "CREATE TABLE secrets (tenant varchar(200), id text COLLATE \"und-x-icu\", value text,"
    "    PRIMARY KEY (tenant, id)) PARTITION BY HASH (id);"
    "CREATE TABLE even PARTITION OF secrets FOR VALUES WITH (MODULUS 2, REMAINDER 0);"
    "CREATE TABLE odd PARTITION OF secrets FOR VALUES WITH (MODULUS 2, REMAINDER 1)";

/* One for the whole program, since a database is slow to make. */
static const char *shared_database(void)
{
    static char *conninfo;

    if (conninfo == NULL) {
        conninfo = test_database_new();
    }
    return conninfo;
}

static application *create_with(settings *section, const char *script)
{
    static unsigned made;

    application *app = memory_new(1, sizeof *app);
    app->schema = string_format("app%u", ++made);
    app->conninfo = string_format("%s options=-csearch_path=%s", shared_database(), app->schema);
    app->db = test_database_open(app->conninfo);
    AUTO(char) setup = string_format("CREATE SCHEMA %s; %s", app->schema, script);
    CHECK_OK(pg_script(app->db, setup, ERR));

    AUTO(char) table = string_format("%s.secrets", app->schema);
    site_set(section, "type", "table");
    site_set(section, "database", app->conninfo);
    site_set(section, "table", table);
    site_set(section, "tenant_column", "tenant");
    site_set(section, "key_columns", "id");
    site_set(section, "value_columns", "value");
    return app;
}

static void *create_plain(settings *section)
{
    return create_with(section, PLAIN_TABLE);
}

static void *create_pooled(settings *section)
{
    AUTO(char) pooled =
        string_format("%s %s", shared_database(), test_server("KEYTURN_TEST_PGBOUNCER"));
    application *app = create_with(section, PARTITIONED_TABLE);
    app->is_text = true;
    site_set(section, "database", pooled);
    return app;
}

static void destroy(void *self)
{
    application *app = self;
    pg_free(app->db);
    free(app->conninfo);
    free(app->schema);
    free(app);
}

static void put(void *self, const char *tenant, const char *name, span content)
{
    const application *app = self;
    AUTO(char) sql = string_format("INSERT INTO secrets VALUES ($1, $2, %s) "
                                   "ON CONFLICT (tenant, id) DO UPDATE SET value = excluded.value",
                                   app->is_text ? "encode($3, 'base64')" : "$3");
    CHECK_OK(PG_QUERY(app->db, sql, NULL, ERR, pg_text(tenant), pg_text(name), pg_bytes(content)));
}

static bool get(void *self, const char *tenant, const char *name, buf *content)
{
    const application *app = self;
    AUTO(char) sql = string_format(
        "SELECT %s FROM secrets WHERE tenant::text = $1 AND id::text = $2 AND value IS NOT NULL",
        app->is_text ? "decode(value, 'base64')" : "value");
    AUTO(pg_rows) rows = NULL;
    if (!CHECK_OK(PG_QUERY(app->db, sql, &rows, ERR, pg_text(tenant), pg_text(name))) ||
        pg_count(rows) == 0) {
        return false;
    }
    buf_append(content, pg_get_bytes(rows, 0, 0));
    return true;
}

static void remove_row(void *self, const char *tenant, const char *name)
{
    const application *app = self;
    CHECK_OK(PG_QUERY(app->db, "DELETE FROM secrets WHERE tenant = $1 AND id = $2", NULL, ERR,
                      pg_text(tenant), pg_text(name)));
}

static const char *const ODD_NAMES[] = {
    "a/b",   "a%2Fb", "A/b",  "a b", "a b ",        "'; DROP TABLE secrets; --",
    "\"q\"", "{a,b}", "NULL", "$1",  "back\\slash", "line\nbreak",
    "é",     "..",    NULL,
};

static const char *const BAD_NAMES[] = {"\xff", NULL};

#define FIXTURE(create_function)                                                 \
    {                                                                            \
        .create = (create_function), .destroy = destroy, .put = put, .get = get, \
        .remove = remove_row, .odd_names = ODD_NAMES, .bad_names = BAD_NAMES,    \
        .large_size = (3 << 20) + 1, .marker_is_derived = true,                  \
    }

const contract_fixture TABLE_FIXTURE = FIXTURE(create_plain);
const contract_fixture POOLED_TABLE_FIXTURE = FIXTURE(create_pooled);

site table_site(const char *script, const char *const *pairs)
{
    site at = site_open(&TABLE_FIXTURE);
    table_run(&at, "DROP TABLE secrets");
    table_run(&at, script);
    for (; *pairs != NULL; pairs += 2) {
        site_set(at.section, pairs[0], pairs[1]);
    }
    CHECK_OK(site_reopen(&at, "type", "table"));
    return at;
}

pg *table_db(const site *at)
{
    return ((const application *)at->app)->db;
}

const char *table_conninfo(const site *at)
{
    return ((const application *)at->app)->conninfo;
}

const char *table_schema(const site *at)
{
    return ((const application *)at->app)->schema;
}

void table_run(const site *at, const char *script)
{
    CHECK_OK(pg_script(table_db(at), script, ERR));
}

int64_t table_number(const site *at, const char *query)
{
    return test_query_number(table_db(at), query);
}

status table_server_do(const char *action, const char *folder)
{
    AUTO(char) variable = string_format("ACTION=%s", action);
    const char *const variables[] = {"SCRIPT=" KEYTURN_SOURCE_DIR "/scripts/servers/postgres",
                                     variable, NULL};
    const shell_command shell = {"\"$SCRIPT\" \"$ACTION\" server >>exports", folder, variables,
                                 NULL, NULL};
    return process_shell(&shell, ERR);
}

char *table_server_conninfo(const char *folder)
{
    static const char START[] = "KEYTURN_TEST_DATABASE='";

    AUTO(char) path = path_join(folder, "exports");
    SCOPED(buf) exports = {0};
    CHECK_OK(file_load(path, 4096, &exports, ERR));
    const char *found = strstr(buf_text(&exports), START);
    if (found == NULL) {
        abort();
    }
    found += strlen(START);
    return string_copy_part(found, strcspn(found, "'"));
}
