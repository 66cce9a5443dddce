/* The tables that the MySQL engine takes and refuses, and how it tells their rows apart. */
#include <string.h>

#include "tests/storage/mysql_fixture.h"

static const char LAX_TABLE[] =
    "CREATE TABLE secrets (tenant varchar(20), id varchar(20), value text,"
    "    PRIMARY KEY (tenant, id)) COLLATE utf8mb4_general_ci";

static void lax_collation_never_reaches_another_tenant(void)
{
    static const char *const TENANTS[] = {"acme", "ACME", "acme ", "acmé"};

    SCOPED(site) at = MY_SITE(LAX_TABLE, "encoding", "base64");
    my_run(&at, "INSERT INTO secrets VALUES ('acme', '0', 'YQ=='), ('ACME', '1', 'YQ=='),"
                "    ('acme ', '2', 'YQ=='), ('acmé', '3', 'YQ==')");
    SCOPED(item_list) items = {0};
    for (size_t i = 0; i < COUNT_OF(TENANTS); i++) {
        CHECK_OK(my_replace_all(&at, TENANTS[i], &items));
        CHECK(items.count == 1 && items.at[0].name[0] == (char)('0' + i));
        CHECK_NUMBER(my_number(&at, "SELECT COUNT(*) FROM secrets WHERE value <> 'YQ=='"), i + 1);
    }
    CHECK_FAILS(source_find(at.store, "ACME", "0", &items, ERR), ST_NOT_FOUND, "no value");
    CHECK_FAILS(source_find(at.store, "acme", "0 ", &items, ERR), ST_NOT_FOUND, "no value");
    CHECK_FAILS(site_write(&at, "ACME", "0", span_of_text("x")), ST_USAGE, "rejects");
    CHECK_NUMBER(my_number(&at, "SELECT COUNT(*) FROM secrets WHERE value = 'eA=='"), 0);
}

static void change_that_compares_equal_is_a_conflict(void)
{
    static const char *const CHANGES[] = {"value = 'yWJJ'", "value = 'YWJj '", "tenant = 'ACME'",
                                          "id = 'A'", "value = NULL"};

    SCOPED(site) at = MY_SITE(LAX_TABLE, "encoding", "base64");
    for (size_t i = 0; i < COUNT_OF(CHANGES); i++) {
        my_run(&at, "DELETE FROM secrets; INSERT INTO secrets VALUES ('acme', 'a', 'YWJj')");
        SCOPED(item_list) items = {0};
        const source_range range = {"acme", .limit = 9, .will_visit = true};
        REQUIRE_OK(site_list_range(&at, range, &items));
        AUTO(char) update = string_format("UPDATE secrets SET %s", CHANGES[i]);
        my_run(&at, update);

        test_guest guest = {.action = PLAN_REPLACE};
        CHECK_OK(site_visit(&at, &items, &guest));
        CHECK_NUMBER(items_with(&items, ITEM_CONFLICT), 1);
        CHECK_NUMBER(my_number(&at, "SELECT COUNT(*) FROM secrets WHERE LENGTH(value) > 5"), 0);
    }
}

static void pages_through_keys_of_each_type(void)
{
    static const char *const KEYS[][4] = {
        {"bigint unsigned", "18446744073709551614", "18446744073709551615", "18446744073709551615"},
        {"bigint", "-9007199254740993", "-9007199254740992", "-9007199254740992"},
        {"decimal(30, 2)", "12345678901234567890.01", "12345678901234567890.1",
         "12345678901234567890.10"},
        {"binary(2)", "x'0000'", "x'00ff'", "00ff"},
        {"date", "'2024-02-28'", "'2024-02-29'", "2024-02-29"},
        {"time", "'-01:00'", "'100:00'", "100:00:00"},
        {"timestamp(3)", "FROM_UNIXTIME(1)", "FROM_UNIXTIME(1.001)", "1970-01-01 00:00:01.001"},
        {"varchar(9) CHARSET latin1", "'a'", "'É'", "É"},
        {"uuid", "'ffffffff-0000-1000-8000-000000000001'", "'00000000-0000-1000-8000-000000000002'",
         "00000000-0000-1000-8000-000000000002"},
    };

    for (size_t i = 0; i < COUNT_OF(KEYS); i++) {
        AUTO(char) script = string_format(
            "CREATE TABLE secrets (tenant int, a %s, b int, value blob, PRIMARY KEY (a, b));"
            "INSERT INTO secrets VALUES (7, %s, 2, 'x'), (7, %s, 10, 'x'), (7, %s, 1, 'x')",
            KEYS[i][0], KEYS[i][1], KEYS[i][1], KEYS[i][2]);
        SCOPED(site) at = MY_SITE(script, "key_columns", "a, b");
        SCOPED(item_list) items = {0};
        REQUIRE_OK(site_list_range(&at, (source_range){"7", .limit = 1}, &items));
        REQUIRE(items.count == 3);
        AUTO(char) last = string_format("%s/1", KEYS[i][3]);
        CHECK_TEXT(items.at[2].name, last);

        SCOPED(item_list) part = {0};
        const source_range range = {"7", items.at[0].position, items.at[1].position, .limit = 9};
        CHECK_OK(site_list_range(&at, range, &part));
        CHECK(part.count == 1 && strcmp(part.at[0].name, items.at[1].name) == 0);

        test_guest guest = {.action = PLAN_REPLACE};
        CHECK_OK(site_visit(&at, &items, &guest));
        CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 3);
        CHECK_OK(site_write(&at, "7", last, span_of_text("y")));
        CHECK_NUMBER(my_number(&at, "SELECT b FROM secrets WHERE value = 'y'"), 1);
    }
}

static void odd_date_does_not_end_a_listing(void)
{
    SCOPED(site) at = MY_SITE(
        "SET sql_mode = 'ALLOW_INVALID_DATES';"
        "CREATE TABLE secrets (tenant int DEFAULT 7, id date PRIMARY KEY, value blob DEFAULT 'x');"
        "INSERT INTO secrets (id) VALUES ('0000-00-00'), ('2020-00-00'), ('2020-02-31'),"
        "    ('2020-03-01')",
        "encoding", "auto");
    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_list_range(&at, (source_range){"7", .limit = 1}, &items));
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 4);

    const source_range range = {"7", span_of("2020-13-01", sizeof "2020-13-01"), .limit = 9};
    CHECK_FAILS(site_list_range(&at, range, &items), ST_FAILED, "does not take \"2020-13-01\"");
}

static void integer_tenant_has_one_name(void)
{
    static const char *const OTHERS[] = {"07", "7.0", "7 ", "7x", "acme"};

    SCOPED(site) at = MY_SITE("CREATE TABLE secrets (tenant int, id int PRIMARY KEY, value blob);"
                              "INSERT INTO secrets VALUES (7, 1, 'x'), (0, 2, 'x')",
                              "encoding", "bytea");
    for (size_t i = 0; i < COUNT_OF(OTHERS); i++) {
        SCOPED(item_list) items = {0};
        CHECK_OK(site_list(&at, OTHERS[i], &items));
        CHECK_NUMBER(items.count, 0);
        CHECK_FAILS(site_write(&at, OTHERS[i], "3", span_of_text("y")), ST_USAGE, "3: ");
    }
    CHECK_FAILS(site_write(&at, "7", "03", span_of_text("y")), ST_USAGE, "very tenant and key");
    CHECK_NUMBER(my_number(&at, "SELECT COUNT(*) FROM secrets"), 2);
}

static void takes_any_identifier(void)
{
    SCOPED(site) at = MY_SITE(
        "CREATE TABLE `a.b``c ?é` (`select` varchar(9) PRIMARY KEY, `v, ?'` blob);"
        "CREATE TABLE `A.B``C ?é` (other int); INSERT INTO `a.b``c ?é` VALUES ('acme', 'x')",
        "table", "`a.b``c ?é`", "tenant_column", "select", "key_columns", "select", "value_columns",
        "\"v, ?'\"");
    SCOPED(item_list) items = {0};
    SCOPED(buf) marker = {0};
    CHECK_OK(source_marker(at.store, false, &marker, ERR));
    CHECK_OK(my_replace_all(&at, "acme", &items));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 1);
    CHECK_OK(site_write(&at, "beta", "beta", span_of_text("y")));
    CHECK_NUMBER(my_number(&at, "SELECT COUNT(*) FROM `a.b``c ?é` WHERE `v, ?'` <> 'x'"), 2);
    CHECK_FAILS(site_reopen(&at, "table", "a b"), ST_USAGE, "no table can be called a b");
}

static void keeps_key_ids_in_step_and_stamps_still(void)
{
    SCOPED(site) at = MY_SITE(
        "CREATE TABLE secrets (tenant varchar(9), id int PRIMARY KEY, a blob, b text NOT NULL,"
        "    a_key binary(16), b_key varchar(32) NOT NULL,"
        "    changed datetime DEFAULT '2001-01-01' ON UPDATE CURRENT_TIMESTAMP);"
        "INSERT INTO secrets (tenant, id, a, b, b_key)"
        "    SELECT 'acme', seq, seq, TO_BASE64(seq), 'old' FROM seq_1_to_150",
        "value_columns", "a, b", "key_id_columns", "a_key, b_key");
    SCOPED(item_list) items = {0};
    CHECK_OK(my_replace_all(&at, "acme", &items));
    CHECK_NUMBER(my_number(&at, "SELECT COUNT(*) FROM secrets WHERE a_key = x'" TEST_KEY_ID "' AND"
                                "    b_key = '" TEST_KEY_ID "' AND YEAR(changed) = 2001 AND"
                                "    a = FROM_BASE64(b) AND a LIKE 'new(%'"),
                 150);
    CHECK_NUMBER(my_number(&at, "SELECT COUNT(DISTINCT a) FROM secrets"), 150);

    CHECK_OK(site_write(&at, "acme", "5/a", span_of_text("put")));
    CHECK_NUMBER(my_number(&at, "SELECT SUM(id) FROM secrets WHERE YEAR(changed) > 2001"), 5);

    item_list_clear(&items);
    test_guest guest = {.action = PLAN_DELETE};
    CHECK_OK(site_sweep(&at, "acme", &items, &guest));
    CHECK_NUMBER(my_number(&at, "SELECT COUNT(*) FROM secrets WHERE a IS NULL AND a_key IS NULL"
                                "    AND b = '' AND b_key = '" TEST_KEY_ID "'"),
                 150);
}

static void rejected_or_altered_rows_fail_alone(void)
{
    SCOPED(site) at = site_open(&MYSQL_FIXTURE);
    site_fill(&at, "acme", 9);
    my_run(&at, "ALTER TABLE secrets ADD CONSTRAINT short CHECK (id <> 'item-0001' OR value = id);"
                "CREATE TRIGGER meddle BEFORE UPDATE ON secrets FOR EACH ROW CASE OLD.id"
                "  WHEN 'item-0003' THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = OLD.value;"
                "  WHEN 'item-0005' THEN SET NEW.value = CONCAT(NEW.value, ' ');"
                "  WHEN 'item-0007' THEN SET NEW.tenant = 'other';"
                "  ELSE BEGIN END; END CASE");
    SCOPED(item_list) items = {0};
    REQUIRE_OK(my_replace_all(&at, "acme", &items));
    REQUIRE(items_with(&items, ITEM_REPLACED) == 5 && items_with(&items, ITEM_FAILED) == 4);
    CHECK(strstr(items_named(&items, "item-0001")->problem, "short") != NULL);
    CHECK(strstr(items_named(&items, "item-0003")->problem, "item-0003") == NULL);
    CHECK(strstr(items_named(&items, "item-0005")->problem, "alters") != NULL);
    CHECK_NUMBER(my_number(&at, "SELECT SUM(value = id AND tenant = 'acme') FROM secrets"), 4);
}

static void refuses_what_is_not_safe(void)
{
#define TABLE(columns, options) "CREATE TABLE secrets (tenant int, " columns ") " options
    static const struct {
        const char *script;
        status result;
        const char *part;
    } CASES[] = {
        {TABLE("id int PRIMARY KEY, value blob", "ENGINE MyISAM"), ST_REFUSED, "MyISAM"},
        {TABLE("id int PRIMARY KEY, value blob", "ENGINE Aria"), ST_REFUSED, "Aria"},
        {TABLE("id int PRIMARY KEY, value blob", "WITH SYSTEM VERSIONING"), ST_REFUSED, "earlier"},
        {"CREATE VIEW secrets AS SELECT 1 tenant, 1 id, 'x' value", ST_REFUSED, "a view"},
        {TABLE("id int NOT NULL, value blob, KEY (id)", ""), ST_REFUSED, "no index"},
        {TABLE("id int, x int, value blob, PRIMARY KEY (id, x)", ""), ST_REFUSED, "no index"},
        {TABLE("id int UNIQUE, value blob", ""), ST_REFUSED, "can be NULL"},
        {TABLE("id varchar(900), value blob, PRIMARY KEY (id(9))", ""), ST_REFUSED, "too long"},
        {TABLE("id enum('b', 'a') PRIMARY KEY, value blob", ""), ST_USAGE, "is enum"},
        {TABLE("id int PRIMARY KEY, value binary(99)", ""), ST_USAGE, "is binary"},
        {TABLE("id int PRIMARY KEY, value text CHARSET utf16", ""), ST_USAGE, "utf16"},
        {TABLE("id int PRIMARY KEY, Value blob", ""), ST_USAGE, "no column \"value\""},
        {"CREATE TABLE SECRETS (id int)", ST_USAGE, "no table secrets"},
        {TABLE("id varchar(9) PRIMARY KEY, value blob", "SELECT 7 tenant, 'a\\0b' id"), ST_FAILED,
         "holds a NUL"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        SCOPED(site) at = MY_SITE(CASES[i].script, "encoding", "auto");
        SCOPED(item_list) items = {0};
        CHECK_FAILS(site_list(&at, "7", &items), CASES[i].result, CASES[i].part);
    }
}

static void marker_outlasts_a_new_column_but_not_a_new_table(void)
{
    SCOPED(site) at = site_open(&MYSQL_FIXTURE);
    SCOPED(buf) first = {0};
    SCOPED(buf) altered = {0};
    SCOPED(buf) remade = {0};
    CHECK_OK(source_marker(at.store, false, &first, ERR));
    my_run(&at, "ALTER TABLE secrets ADD note text, ALGORITHM = INSTANT");
    CHECK_OK(source_marker(at.store, false, &altered, ERR));
    my_run(&at, "RENAME TABLE secrets TO old; CREATE TABLE secrets LIKE old");
    CHECK_OK(source_marker(at.store, false, &remade, ERR));
    CHECK_TEXT(buf_text(&altered), buf_text(&first));
    CHECK(!span_equal(buf_span(&remade), buf_span(&first)));
}

TESTS(TEST(lax_collation_never_reaches_another_tenant),
      TEST(change_that_compares_equal_is_a_conflict), TEST(pages_through_keys_of_each_type),
      TEST(odd_date_does_not_end_a_listing), TEST(integer_tenant_has_one_name),
      TEST(takes_any_identifier), TEST(keeps_key_ids_in_step_and_stamps_still),
      TEST(rejected_or_altered_rows_fail_alone), TEST(refuses_what_is_not_safe),
      TEST(marker_outlasts_a_new_column_but_not_a_new_table))
