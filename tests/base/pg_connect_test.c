#include "base/pg.h"

#include <string.h>

#include "tests/support/check.h"
#include "tests/support/database.h"

static status open_address(const char *conninfo, pg **db)
{
    return pg_open(&(pg_options){.title = "the key database", .conninfo = conninfo}, db, ERR);
}

static void check_no_password(void)
{
    CHECK(strstr(ERR->message, "hunter") == NULL && strstr(ERR->hint, "hunter") == NULL);
    CHECK(strchr(ERR->message, '\n') == NULL && ERR->hint[0] != '\0');
}

static void a_bad_address_is_refused_without_being_quoted(void)
{
    const char *const addresses[] = {
        "postgresql://app:hunter%2@127.0.0.1/keys",
        "mysql://app:hunter2@127.0.0.1/keys",
        "host=127.0.0.1 password=my hunter2",
        /* These parse, but with part of the password as the host or the port. */
        "postgresql://app:my@hunter2@127.0.0.1/keys",
        "postgresql://app:hunter/2@127.0.0.1/keys",
    };
    for (size_t i = 0; i < COUNT_OF(addresses); i++) {
        AUTO(pg) db = NULL;
        CHECK_FAILS(open_address(addresses[i], &db), ST_USAGE, "the address of the key database");
        check_no_password();
    }
}

static void every_form_of_address_is_taken_without_connecting(void)
{
    const char *const addresses[] = {
        "postgres://app:my%40hunter%2F2@127.0.0.1:1/keys?sslmode=require",
        "postgresql://127.0.0.1:1,[::1]:2,127.0.0.2/keys",
        "postgresql:///keys?host=/home/a@b/run",
        "host=127.0.0.1,@abstract port='1, 2' user=a@b password='my hunter2'",
    };
    for (size_t i = 0; i < COUNT_OF(addresses); i++) {
        AUTO(pg) db = NULL;
        CHECK_OK(open_address(addresses[i], &db));
    }
}

static void check_unreachable(const char *conninfo, const char *part)
{
    AUTO(pg) db = NULL;
    REQUIRE_OK(open_address(conninfo, &db));
    CHECK_FAILS(pg_script(db, "SELECT 1", ERR), ST_RETRY, "cannot connect to the key database: ");
    CHECK(strstr(ERR->message, part) != NULL);
    check_no_password();
}

static void a_failed_connection_gives_its_cause_and_no_password(void)
{
    AUTO(char) wrong = string_format("%s password=hunter2", test_server("KEYTURN_TEST_DATABASE"));
    check_unreachable(wrong, "authentication failed");

    AUTO(char) absent = string_format("host='%s' password=hunter2", test_folder());
    check_unreachable(absent, "No such file or directory");
}

static void setup_runs_on_every_connection(void)
{
    const char *sql = "SELECT current_setting('test.mark')::int";
    pg_options options = {.title = "the ledger",
                          .conninfo = test_server("KEYTURN_TEST_DATABASE"),
                          .setup = "SET test.mark = 7"};
    AUTO(pg) db = NULL;
    AUTO(pg) session = NULL;
    REQUIRE_OK(pg_open(&options, &db, ERR));
    REQUIRE_OK(pg_reserve(db, &session, ERR));
    CHECK_NUMBER(test_query_number(session, sql), 7);
    CHECK_NUMBER(test_query_number(db, sql), 7);

    options.setup = "SET no_such_setting = 1";
    AUTO(pg) broken = NULL;
    REQUIRE_OK(pg_open(&options, &broken, ERR));
    CHECK_FAILS(pg_script(broken, "SELECT 1", ERR), ST_FAILED, "no_such_setting");
    CHECK_FAILS(pg_script(broken, "SELECT 1", ERR), ST_FAILED, "no_such_setting");
}

static void text_is_utf8_whatever_the_address_says(void)
{
    AUTO(char) conninfo =
        string_format("%s client_encoding=LATIN1", test_server("KEYTURN_TEST_DATABASE"));
    AUTO(pg) db = test_database_open(conninfo);
    CHECK_NUMBER(test_query_number(db, "SELECT length('é')"), 1);
}

typedef struct {
    pg *admin;
    const char *database;
    bool able;
    int calls;
} reviver;

static status allow_connections(const reviver *helper, bool allow, error *err)
{
    AUTO(char) sql = string_format("ALTER DATABASE %s ALLOW_CONNECTIONS %s", helper->database,
                                   allow ? "true" : "false");
    return pg_script(helper->admin, sql, err);
}

static status revive(void *self, error *err)
{
    reviver *helper = self;
    helper->calls++;
    if (!helper->able) {
        return FAIL(err, ST_REFUSED, "cannot start the server");
    }
    return allow_connections(helper, true, err);
}

static void a_server_is_revived_only_when_it_cannot_be_reached(void)
{
    AUTO(char) conninfo = test_database_new();
    AUTO(pg) admin = test_database_open(test_server("KEYTURN_TEST_DATABASE"));
    reviver helper = {.admin = admin, .database = strrchr(conninfo, '=') + 1};
    REQUIRE_OK(allow_connections(&helper, false, ERR));

    const pg_options options = {
        .title = "the ledger", .conninfo = conninfo, .revive = revive, .self = &helper};
    AUTO(pg) db = NULL;
    REQUIRE_OK(pg_open(&options, &db, ERR));
    CHECK_FAILS(pg_script(db, "SELECT 1", ERR), ST_REFUSED, "cannot start the server");

    helper.able = true;
    AUTO(pg) session = NULL;
    CHECK_OK(pg_reserve(db, &session, ERR));
    CHECK_OK(pg_script(db, "SELECT 1", ERR));
    CHECK_NUMBER(helper.calls, 2);
}

TESTS(TEST(a_bad_address_is_refused_without_being_quoted),
      TEST(every_form_of_address_is_taken_without_connecting),
      TEST(a_failed_connection_gives_its_cause_and_no_password),
      TEST(setup_runs_on_every_connection), TEST(text_is_utf8_whatever_the_address_says),
      TEST(a_server_is_revived_only_when_it_cannot_be_reached))
