/* Which tables a table source takes, and how it names their rows. */
#include <string.h>

#include "tests/storage/table_fixture.h"

#define ROW(tenant_type, key_type)                               \
    "CREATE TABLE secrets (tenant " tenant_type ", id " key_type \
    ", value bytea, PRIMARY KEY (tenant, id));"

static void refuses_tables_that_could_hide_or_confuse_rows(void)
{
    static const char *const CASES[][2] = {
        {"CREATE TABLE secrets (tenant text, id text NOT NULL, value bytea)",
         "(tenant, id) unique"},
        {"CREATE TABLE secrets (tenant text, id text UNIQUE, value bytea)", "id of"},
        {"CREATE TABLE secrets (tenant text, id text, n int, value bytea, PRIMARY KEY (id, n))",
         "unique"},
        {"CREATE TABLE secrets (tenant text, id text NOT NULL, value bytea);"
         "CREATE UNIQUE INDEX ON secrets (id) WHERE id > 'a'",
         "unique"},
        {ROW("text", "text") "CREATE TABLE child () INHERITS (secrets)", "inherit"},
        {ROW("text",
             "text") "ALTER TABLE secrets RENAME TO base; CREATE VIEW secrets AS TABLE base",
         "a view"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        SCOPED(site) at = TABLE_SITE(CASES[i][0], NULL);
        SCOPED(item_list) items = {0};
        CHECK_FAILS(site_list(&at, "acme", &items), ST_REFUSED, CASES[i][1]);
        CHECK_FAILS(source_check_replace(at.store, true, ERR), ST_REFUSED, CASES[i][1]);
    }
}

/* Here a and A can both exist, and yet a query for either finds both. */
static void refuses_an_index_that_is_finer_than_its_column(void)
{
    static const struct {
        const char *type;
        const char *index;
        bool is_sound;
    } CASES[] = {
        {"text COLLATE loose", "COLLATE \"C\"", false},
        {"citext", "text_ops", false},
        {"caseless", "text_pattern_ops", false},
        {"caseless", "citext_pattern_ops", true},
        {"text", "COLLATE \"C\"", true},
        {"text", "COLLATE loose", true},
        {"varchar", "varchar_pattern_ops", true},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        AUTO(char) script =
            string_format("CREATE EXTENSION citext;"
                          "CREATE DOMAIN caseless AS citext;"
                          "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2',"
                          "    deterministic = false);"
                          "CREATE TABLE secrets (tenant text, id %s NOT NULL, value bytea);"
                          "CREATE UNIQUE INDEX ON secrets (tenant, id %s)",
                          CASES[i].type, CASES[i].index);
        SCOPED(site) at = TABLE_SITE(script, NULL);
        SCOPED(item_list) items = {0};
        CHECK_NUMBER(site_list(&at, "acme", &items), CASES[i].is_sound ? ST_OK : ST_REFUSED);
        table_run(&at, "DROP EXTENSION citext CASCADE");
    }
}

static void blames_the_setting_that_does_not_fit(void)
{
    static const char *const CASES[][3] = {
        {"database", "password=hunter2 nonsense", "keyturn.ini:3:"},
        {"table", "missing", "keyturn.ini:4:"},
        {"table", "secrets; DROP TABLE secrets", "has no table"},
        {"table", "a.b.c.d", "has no table"},
        {"tenant_column", "Tenant", "no column \"Tenant\""},
        {"tenant_column", "tenant, id", "one column"},
        {"tenant_column", "other", "not an integer, uuid or text"},
        {"key_columns", "id,", "empty name"},
        {"key_columns", "\"id", "stray quote"},
        {"key_columns", "id, id", "twice"},
        {"value_columns", "id", "another role"},
        {"value_columns", "other", "is jsonb"},
        {"key_id_columns", "a, b", "one column for each"},
        {"key_id_columns", "value", "another role"},
        {"encoding", "base64", "is bytea"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        SCOPED(site) at =
            TABLE_SITE(ROW("text", "text") "ALTER TABLE secrets ADD other jsonb", NULL);
        status result = site_reopen(&at, CASES[i][0], CASES[i][1]);
        if (result == ST_OK) {
            result = source_check_replace(at.store, false, ERR);
        }
        CHECK_FAILS(result, ST_USAGE, CASES[i][2]);
        CHECK(strstr(ERR->message, "hunter2") == NULL && ERR->hint[0] != '\0');
    }
}

static void takes_any_identifier(void)
{
    SCOPED(site) at =
        TABLE_SITE("CREATE TABLE \"a \"\"t\"\".%s\" (\"select\" text, \"k, \"\"1\"\"\" int, place "
                   "int, n bytea,"
                   "    \"Välue; --$1\" text, PRIMARY KEY (place, \"k, \"\"1\"\"\"))",
                   "table", "\"a \"\"t\"\".%s\"", "tenant_column", "select", "key_columns",
                   " \"k, \"\"1\"\"\" , place", "value_columns", "n , Välue; --$1");
    CHECK_OK(site_write(&at, "acme", "1/2/n", span_of_text("one")));
    CHECK_OK(site_write(&at, "acme", "1/2/Välue; --$1", span_of_text("two")));

    SCOPED(item_list) items = {0};
    SCOPED(buf) contents = {0};
    test_guest guest = {.action = PLAN_REPLACE, .contents = &contents};
    CHECK_OK(site_sweep(&at, "acme", &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 2);
    CHECK_TEXT(buf_text(&contents), "onetwo");
}

/* Each page comes through a session with other settings than the page before. */
static void page_through(const char *type, const char *keys)
{
    AUTO(char) script = string_format(
        "CREATE TYPE mood AS ENUM ('z', 'a', 'm'); CREATE DOMAIN short AS varchar(3);"
        "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = "
        "false);"
        "CREATE TABLE secrets (tenant text, id %s PRIMARY KEY, value bytea DEFAULT 'x');"
        "INSERT INTO secrets (id) VALUES %s; UPDATE secrets SET tenant = 'acme'",
        type, keys);
    SCOPED(site) at = TABLE_SITE(script, NULL);
    AUTO(char) odd = string_format(
        "%s options='-csearch_path=%s -cDateStyle=SQL,DMY -cTimeZone=Asia/Kolkata "
        "-cextra_float_digits=-10 -cbytea_output=escape -cIntervalStyle=sql_standard'",
        table_conninfo(&at), table_schema(&at));

    SCOPED(item_list) items = {0};
    for (bool more = true; more && items.count < 9;) {
        REQUIRE_OK(site_reopen(&at, "database", items.count % 2 ? table_conninfo(&at) : odd));
        const span after = items.count > 0 ? items.at[items.count - 1].position : NO_SPAN;
        REQUIRE_OK(
            source_list(at.store, &(source_range){"acme", after, .limit = 1}, &items, &more, ERR));
    }
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_visit(&at, &items, &guest));
    check_that(items.count == 3 && items_with(&items, ITEM_REPLACED) == 3, type, __FILE__,
               __LINE__);
    CHECK_NUMBER(table_number(&at, "SELECT count(*) FROM secrets WHERE length(value) = 6"), 3);
}

static void pages_through_any_key_type(void)
{
    page_through("bigint", "(10), (9), (-9223372036854775808)");
    page_through("numeric", "(1.50), (1e30), ('NaN')");
    page_through("float8", "(0.1), (0.10000000000000002), ('Infinity')");
    page_through("timestamptz", "('2024-02-03 00:00:00.000001Z'), ('2024-03-02Z'), ('infinity')");
    page_through("date", "('2024-02-03'), ('2024-03-02'), ('0044-03-15 BC')");
    page_through("interval", "('-1 day -2 hours'), ('-1 day 2 hours'), ('1 year')");
    page_through("uuid", "(gen_random_uuid()), (gen_random_uuid()), (gen_random_uuid())");
    page_through("bytea", "(''), ('\\x00'), ('\\xff5c')");
    page_through("char(4)", "('ab'), ('abc'), ('a b')");
    page_through("bit(2)", "(B'00'), (B'01'), (B'11')");
    page_through("inet", "('192.0.2.1'), ('192.0.2.0/24'), ('2001:db8::1')");
    page_through("int[]", "('{}'), ('{1,2}'), ('{1}')");
    page_through("mood", "('a'), ('m'), ('z')");
    page_through("short", "(''), ('abc'), ('B')");
    page_through("text COLLATE loose", "('a'), ('B'), ('c')");
}

static void check_tenant(const site *at, const char *tenant, size_t rows)
{
    SCOPED(item_list) items = {0};
    CHECK_OK(site_list(at, tenant, &items));
    check_that(items.count == rows, tenant, __FILE__, __LINE__);
    CHECK_NUMBER(source_find(at->store, tenant, "1", &items, ERR), rows > 0 ? ST_OK : ST_NOT_FOUND);
}

static void tenant_is_named_exactly(void)
{
    static const char *const NOT_SEVEN[] = {"07",  "+7",   " 7",         "7 ",
                                            "7.0", "acme", "4294967303", "-0"};

    SCOPED(site) numbers =
        TABLE_SITE(ROW("int", "int") "INSERT INTO secrets VALUES (7, 1), (-5, 1), (0, 1)", NULL);
    check_tenant(&numbers, "7", 1);
    check_tenant(&numbers, "-5", 1);
    for (size_t i = 0; i < COUNT_OF(NOT_SEVEN); i++) {
        check_tenant(&numbers, NOT_SEVEN[i], 0);
        CHECK_FAILS(site_write(&numbers, NOT_SEVEN[i], "1", span_of_text("x")), ST_USAGE,
                    "cannot hold");
    }

    SCOPED(site) uuids = TABLE_SITE(
        ROW("uuid", "int") "INSERT INTO secrets VALUES ('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 1)",
        NULL);
    check_tenant(&uuids, "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", 1);
    check_tenant(&uuids, "A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11", 0);
    check_tenant(&uuids, "a0eebc99", 0);

    SCOPED(site) loose = TABLE_SITE(
        "CREATE EXTENSION citext;" ROW("citext", "int") "INSERT INTO secrets VALUES ('acme', 1)",
        NULL);
    check_tenant(&loose, "acme", 1);
    check_tenant(&loose, "ACME", 0);
}

static void key_is_named_exactly(void)
{
    SCOPED(site) at =
        TABLE_SITE(ROW("text", "int") "INSERT INTO secrets VALUES ('acme', 7, 'old')", NULL);
    static const char *const NAMES[] = {"007", "08", "seven", "99999999999"};
    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        SCOPED(item_list) items = {0};
        CHECK_FAILS(source_find(at.store, "acme", NAMES[i], &items, ERR), ST_NOT_FOUND, NAMES[i]);
        CHECK_FAILS(site_write(&at, "acme", NAMES[i], span_of_text("x")), ST_USAGE, NAMES[i]);
    }
    CHECK(site_holds_text(&at, "acme", "7", "old"));
    CHECK_NUMBER(table_number(&at, "SELECT count(*) FROM secrets"), 1);
}

static void composite_names_are_escaped(void)
{
    SCOPED(site) at = TABLE_SITE("CREATE TABLE secrets (tenant text, a text, b text, value bytea, "
                                 "other bytea, PRIMARY KEY (tenant, a, b));"
                                 "INSERT INTO secrets VALUES ('acme', 'x/y', '5%', '1', '2'), "
                                 "('acme', 'x', 'y/5%', '3', '4')",
                                 "key_columns", "tenant, a, b", "value_columns", "value, other");
    SCOPED(item_list) items = {0};
    bool more = false;
    REQUIRE_OK(source_list(at.store, &(source_range){"acme", .limit = 1}, &items, &more, ERR));
    REQUIRE(items.count == 2 && more && span_equal(items.at[0].position, items.at[1].position));
    CHECK_TEXT(items.at[1].name, "acme/x/y%2F5%25/other");

    CHECK_OK(site_write(&at, "acme", "acme/x%2Fy/5%25/other", span_of_text("new")));
    CHECK_OK(site_write(&at, "acme", "acme///value", span_of_text("new")));
    CHECK_NUMBER(table_number(&at, "SELECT count(*) FROM secrets WHERE (a, value, other) = ('x/y', "
                                   "'1', 'new') OR (a, b, value) = ('', '', 'new')"),
                 2);

    static const char *const BAD[] = {"acme/x/y", "acme/x/y/a", "acme/x/5%/value",
                                      "beta/x/y/value"};
    for (size_t i = 0; i < COUNT_OF(BAD); i++) {
        CHECK_FAILS(source_check_name(at.store, "acme", BAD[i], ERR), ST_USAGE, BAD[i]);
        CHECK(strstr(ERR->hint, "<tenant>/<a>/<b>/value|other") != NULL);
    }
}

static void marker_follows_the_table_and_not_its_name(void)
{
    SCOPED(site) at = site_open(&TABLE_FIXTURE);
    CHECK(strstr(source_describe(at.store)->location, "password") == NULL);
    SCOPED(buf) first = {0};
    SCOPED(buf) rewritten = {0};
    SCOPED(buf) remade = {0};
    CHECK_OK(source_marker(at.store, false, &first, ERR));
    table_run(&at, "VACUUM FULL secrets");
    CHECK_OK(source_marker(at.store, false, &rewritten, ERR));
    CHECK_TEXT(buf_text(&rewritten), buf_text(&first));

    table_run(&at,
              "ALTER TABLE secrets RENAME TO old; CREATE TABLE secrets (LIKE old INCLUDING ALL)");
    CHECK_OK(source_marker(at.store, false, &remade, ERR));
    CHECK(!span_equal(buf_span(&remade), buf_span(&first)));
}

TESTS(TEST(refuses_tables_that_could_hide_or_confuse_rows),
      TEST(refuses_an_index_that_is_finer_than_its_column),
      TEST(blames_the_setting_that_does_not_fit), TEST(takes_any_identifier),
      TEST(pages_through_any_key_type), TEST(tenant_is_named_exactly), TEST(key_is_named_exactly),
      TEST(composite_names_are_escaped), TEST(marker_follows_the_table_and_not_its_name))
