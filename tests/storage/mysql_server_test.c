/* The MySQL engine among other sessions, with few privileges, and on a server with odd settings. */
#include <string.h>

#include "base/clock.h"
#include "tests/storage/mysql_fixture.h"

static void locked_row_conflicts_alone(void)
{
    SCOPED(site) at = site_open(&MYSQL_FIXTURE);
    site_fill(&at, "acme", 5);
    AUTO(MYSQL) holder = my_connect(&at);
    my_run_on(holder, "BEGIN; UPDATE secrets SET value = 'theirs'"
                      "    WHERE tenant = 'acme' AND id = 'item-0002'");
    SCOPED(item_list) items = {0};
    CHECK_OK(my_replace_all(&at, "acme", &items));
    CHECK_NUMBER(items_named(&items, "item-0002")->outcome, ITEM_CONFLICT);
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 4);

    my_run_on(holder, "COMMIT");
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK(site_holds_replaced(&at, "acme", "item-0002", span_of_text("theirs")));
}

static void locked_table_is_a_passing_fault(void)
{
    SCOPED(site) at = site_open(&MYSQL_FIXTURE);
    site_fill(&at, "acme", 2);
    AUTO(MYSQL) holder = my_connect(&at);
    SCOPED(item_list) items = {0};
    REQUIRE_OK(site_list(&at, "acme", &items));
    my_run_on(holder, "LOCK TABLES secrets READ");
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_FAILS(site_visit(&at, &items, &guest), ST_RETRY, "timeout");
    CHECK_NUMBER(items_with(&items, ITEM_PENDING), 2);
}

static void cut_the_sources_connections(const site *at)
{
    my_run(at, "KILL CONNECTION USER keyturn");
    while (my_number(at, "SELECT COUNT(*) FROM information_schema.processlist"
                         "    WHERE user = 'keyturn'") > 0) {
        clock_sleep(MILLISECOND_US);
    }
}

static status cut_before_commit(test_guest *guest, guest_moment moment, const item *subject,
                                error *err)
{
    (void)subject;
    (void)err;
    if (moment == MOMENT_PROCEED && guest->completed > 0) {
        cut_the_sources_connections(guest->context);
    }
    return ST_OK;
}

static void reconnects(void)
{
    static const char *const OPTIONS[] = {"ssl-mode=disabled", "ssl-mode=required"};

    for (size_t i = 0; i < COUNT_OF(OPTIONS); i++) {
        SCOPED(site) at = site_open(&MYSQL_FIXTURE);
        site_fill(&at, "acme", 1);
        my_run(&at, "CREATE OR REPLACE USER keyturn; GRANT ALL ON secrets TO keyturn");
        REQUIRE_OK(my_reopen_as(&at, "keyturn", OPTIONS[i]));
        SCOPED(item_list) items = {0};
        test_guest cutter = {.action = PLAN_REPLACE, .hook = cut_before_commit, .context = &at};
        CHECK_FAILS(site_sweep(&at, "acme", &items, &cutter), ST_RETRY, "");
        CHECK(site_holds_text(&at, "acme", "item-0000", "item-0000"));

        CHECK_OK(site_write(&at, "acme", "item-0000", span_of_text("again")));
        cut_the_sources_connections(&at);
        CHECK_OK(my_replace_all(&at, "acme", &items));
        CHECK(site_holds_replaced(&at, "acme", "item-0000", span_of_text("again")));
    }
}

static void ignores_the_servers_lax_defaults(void)
{
    SCOPED(site) at = MY_SITE(
        "CREATE TABLE secrets (tenant char(9), id varchar(700), value varbinary(12), UNIQUE (id))"
        "    SELECT 'acme' tenant, CONCAT(REPEAT('k', 600), 9 - seq) id, REPEAT('x', seq * 4) value"
        "    FROM seq_1_to_3; ALTER TABLE secrets MODIFY id varchar(700) NOT NULL",
        "encoding", "auto");
    my_run(&at, "SET GLOBAL sql_mode = 'ANSI_QUOTES,PAD_CHAR_TO_FULL_LENGTH,EMPTY_STRING_IS_NULL,"
                "NO_BACKSLASH_ESCAPES', GLOBAL sql_select_limit = 1, GLOBAL autocommit = 0,"
                "    GLOBAL max_sort_length = 64, GLOBAL completion_type = 'RELEASE'");
    SCOPED(item_list) items = {0};
    CHECK_OK(my_replace_all(&at, "acme", &items));
    CHECK_FAILS(site_write(&at, "acme", "new", span_of_text("thirteen byte")), ST_USAGE,
                "too long");
    my_run(&at, "SET GLOBAL sql_mode = DEFAULT, GLOBAL sql_select_limit = DEFAULT,"
                "    GLOBAL autocommit = DEFAULT, GLOBAL max_sort_length = DEFAULT,"
                "    GLOBAL completion_type = DEFAULT");
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 1);
    CHECK_NUMBER(items_with(&items, ITEM_FAILED), 2);
    CHECK_NUMBER(
        my_number(&at, "SELECT SUM(value IN (REPEAT('x', 8), REPEAT('x', 12))) FROM secrets"), 2);
}

static void statements_fit_the_servers_packets(void)
{
    SCOPED(site) at = site_open(&MYSQL_FIXTURE);
    my_run(&at, "INSERT INTO secrets SELECT 'acme', seq, REPEAT('x', IF(seq = 5, 99000, 9000))"
                "    FROM seq_1_to_40; SET GLOBAL max_allowed_packet = 65536");
    SCOPED(item_list) items = {0};
    CHECK_OK(my_replace_all(&at, "acme", &items));
    my_run(&at, "SET GLOBAL max_allowed_packet = DEFAULT");
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 39);
    const char *problem = items_named(&items, "5")->problem;
    CHECK(problem != NULL && strstr(problem, "max_allowed_packet") != NULL);
}

static void refuses_a_replica(void)
{
    SCOPED(site) at = site_open(&MYSQL_FIXTURE);
    SCOPED(item_list) items = {0};
    CHECK_OK(site_list(&at, "acme", &items));
    my_run(&at, "SET GLOBAL read_only = 1");
    CHECK_FAILS(site_list(&at, "acme", &items), ST_REFUSED, "read-only");
    my_run(&at, "SET GLOBAL read_only = 0");
    CHECK_OK(site_list(&at, "acme", &items));
}

static void reports_transactions_however_fresh(void)
{
    SCOPED(site) at = site_open(&MYSQL_FIXTURE);
    AUTO(MYSQL) writer = my_connect(&at);
    open_write oldest;
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(!oldest.found);

    my_run_on(writer, "BEGIN; SELECT COUNT(*) FROM secrets");
    const int64_t began_us = clock_steady_us();
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    const int64_t least_us = clock_steady_us() - began_us;
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    AUTO(char) what = string_format("a transaction of connection %lu", mysql_thread_id(writer));
    CHECK_TEXT(oldest.what, what);
    CHECK(oldest.age_us >= least_us);

    my_run_on(writer, "COMMIT; XA START 'x'; INSERT INTO secrets VALUES ('acme', 'a', 'b');"
                      "XA END 'x'; XA PREPARE 'x'");
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(oldest.age_us > DAY_US && strstr(oldest.what, "prepared") != NULL);
    my_run_on(writer, "XA ROLLBACK 'x'");
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(!oldest.found);
}

static void reports_a_write_that_waits_for_the_table(void)
{
    static const char INSERT[] = "INSERT INTO secrets VALUES ('acme', 'a', 'b')";

    SCOPED(site) at = site_open(&MYSQL_FIXTURE);
    AUTO(MYSQL) writer = my_connect(&at);
    AUTO(MYSQL) holder = my_connect(&at);
    my_run_on(holder, "LOCK TABLES secrets READ");
    REQUIRE(mysql_send_query(writer, INSERT, strlen(INSERT)) == 0);
    while (my_number(&at, "SELECT COUNT(*) FROM information_schema.processlist"
                          "    WHERE info LIKE 'INSERT%' AND time > 0") == 0) {
        clock_sleep(50 * MILLISECOND_US);
    }
    open_write oldest;
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(oldest.found && oldest.age_us > SECOND_US);
    my_run_on(holder, "UNLOCK TABLES");
    CHECK(mysql_read_query_result(writer) == 0);
}

static void needs_only_the_documented_privileges(void)
{
    SCOPED(site) at = site_open(&MYSQL_FIXTURE);
    site_fill(&at, "acme", 2);
    my_run(&at, "CREATE OR REPLACE USER keyturn IDENTIFIED BY 'p@s/s';"
                "GRANT SELECT ON secrets TO keyturn");
    SCOPED(item_list) items = {0};
    SCOPED(buf) marker = {0};
    open_write oldest;
    REQUIRE_OK(my_reopen_as(&at, "keyturn:wrong", NULL));
    CHECK_FAILS(site_list(&at, "acme", &items), ST_FAILED, "Access denied");

    REQUIRE_OK(my_reopen_as(&at, "keyturn:p%40s%2Fs", NULL));
    CHECK(strstr(source_describe(at.store)->location, "p%40") == NULL);
    CHECK_FAILS(source_check_replace(at.store, false, ERR), ST_FAILED, "UPDATE command denied");
    CHECK_FAILS(source_open_write(at.store, "acme", &oldest, ERR), ST_REFUSED, "cannot see");
    CHECK_FAILS(source_marker(at.store, false, &marker, ERR), ST_REFUSED, "cannot see");

    my_run(&at, "GRANT UPDATE (value), INSERT (tenant, id, value) ON secrets TO keyturn;"
                "GRANT PROCESS ON *.* TO keyturn");
    REQUIRE_OK(site_reopen(&at, "type", "table"));
    CHECK_OK(source_marker(at.store, false, &marker, ERR));
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK_OK(site_write(&at, "acme", "new", span_of_text("x")));
    CHECK_OK(my_replace_all(&at, "acme", &items));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 3);
}

static status list_as(site *at, const char *option, const char *value)
{
    SCOPED(item_list) items = {0};
    AUTO(char) options = string_format("%s=%s", option, value);
    PASS(my_reopen_as(at, "keyturn", options));
    return site_list(at, "acme", &items);
}

static void speaks_tls_as_told(void)
{
    SCOPED(site) at = site_open(&MYSQL_FIXTURE);
    my_run(&at, "CREATE OR REPLACE USER keyturn REQUIRE SSL; GRANT ALL ON secrets TO keyturn");
    CHECK_FAILS(list_as(&at, "ssl-mode", "disabled"), ST_FAILED, "Access denied");
    CHECK_OK(list_as(&at, "ssl-mode", "preferred"));
    CHECK_OK(list_as(&at, "ssl-mode", "REQUIRED"));
    CHECK_FAILS(list_as(&at, "ssl-mode", "verify_identity"), ST_FAILED, "certificate");
    CHECK_OK(list_as(&at, "ssl-ca", test_server("KEYTURN_TEST_MARIADB_CA")));
    CHECK_OK(list_as(&at, "socket", test_server("KEYTURN_TEST_MARIADB_SOCKET")));
}

static void bad_urls_are_refused_without_being_quoted(void)
{
    static const char *const CASES[][2] = {
        {"mysql://me:hunter@2@127.0.0.1/app", "not a MySQL URL"},
        {"mysql://me:12/hunter@127.0.0.1/app", "not a MySQL URL"},
        {"mysql://me:12/a?hunter@127.0.0.1/app", "not a MySQL URL"},
        {"mysql://me:hunter@tcp(127.0.0.1:3306)/app", "not a MySQL URL"},
        {"mariadb://me:hunter@127.0.0.1", "not a MySQL URL"},
        {"mysql://127.0.0.1/app", "not a MySQL URL"},
        {"mysql://me@127.0.0.1/app?password=hunter", "unknown option \"password\""},
        {"mysql://me@127.0.0.1/app?ssl-mode=hunter", "ssl-mode takes"},
        {"mysql://me@127.0.0.1/app?ssl-mode=required&ssl-ca=a", "needs ssl-mode"},
        {"mysql://me@127.0.0.1/app?ssl-cert=a", "need each other"},
        {"mysql://me@127.0.0.1/app?socket=a&socket=b", "needs one value"},
    };

    SCOPED(site) at = site_open(&MYSQL_FIXTURE);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        CHECK_FAILS(site_reopen(&at, "database", CASES[i][0]), ST_USAGE, CASES[i][1]);
        CHECK(strstr(ERR->message, "hunter") == NULL);
    }
    AUTO(char) nowhere = string_format("%s/socket", test_folder());
    CHECK_FAILS(list_as(&at, "socket", nowhere), ST_RETRY, "cannot connect");
}

TESTS(TEST(locked_row_conflicts_alone), TEST(locked_table_is_a_passing_fault), TEST(reconnects),
      TEST(ignores_the_servers_lax_defaults), TEST(statements_fit_the_servers_packets),
      TEST(refuses_a_replica), TEST(reports_transactions_however_fresh),
      TEST(reports_a_write_that_waits_for_the_table), TEST(needs_only_the_documented_privileges),
      TEST(speaks_tls_as_told), TEST(bad_urls_are_refused_without_being_quoted))
