/* A table source among other sessions, with few privileges, and through a failover. */
#include <string.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/secret.h"
#include "tests/storage/table_fixture.h"
#include "tests/support/database.h"

static void locked_row_conflicts_alone(void)
{
    SCOPED(site) at = site_open(&TABLE_FIXTURE);
    site_fill(&at, "acme", 5);
    AUTO(pg) holder = NULL;
    REQUIRE_OK(pg_begin(table_db(&at), &holder, ERR));
    REQUIRE_OK(pg_script(holder,
                         "UPDATE secrets SET value = 'theirs' WHERE id = 'item-0002';"
                         "SELECT FROM secrets WHERE id = 'item-0003' FOR KEY SHARE",
                         ERR));

    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_sweep(&at, "acme", &items, &guest));
    CHECK_NUMBER(items_named(&items, "item-0002")->outcome, ITEM_CONFLICT);
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 4);

    CHECK_OK(pg_commit(holder, ERR));
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK(site_holds_replaced(&at, "acme", "item-0002", span_of_text("theirs")));
}

static void locked_table_is_a_passing_fault(void)
{
    static const char *const LOCKS[] = {"LOCK secrets IN SHARE MODE", "LOCK secrets"};

    SCOPED(site) at = site_open(&TABLE_FIXTURE);
    site_fill(&at, "acme", 100);
    for (size_t i = 0; i < COUNT_OF(LOCKS); i++) {
        SCOPED(item_list) items = {0};
        REQUIRE_OK(site_list(&at, "acme", &items));
        AUTO(pg) holder = NULL;
        REQUIRE_OK(pg_begin(table_db(&at), &holder, ERR));
        REQUIRE_OK(pg_script(holder, LOCKS[i], ERR));

        test_guest guest = {.action = PLAN_REPLACE};
        CHECK_FAILS(site_visit(&at, &items, &guest), ST_RETRY, "lock timeout");
        CHECK_NUMBER(items_with(&items, ITEM_FAILED) + items_with(&items, ITEM_REPLACED), 0);
    }
}

static void commits_synchronously_whatever_the_session_says(void)
{
    SCOPED(site) at = site_open(&TABLE_FIXTURE);
    site_fill(&at, "acme", 1);
    table_run(
        &at,
        "ALTER TABLE secrets ADD CHECK (current_setting('synchronous_commit') = 'on') NOT VALID");
    AUTO(char) lax = string_format("%s options=-csynchronous_commit=off", table_conninfo(&at));
    REQUIRE_OK(site_reopen(&at, "database", lax));

    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_sweep(&at, "acme", &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 1);
}

static void reports_the_oldest_transaction_of_its_database(void)
{
    SCOPED(site) at = site_open(&TABLE_FIXTURE);
    AUTO(pg) elsewhere = test_database_open(test_server("KEYTURN_TEST_DATABASE"));
    AUTO(pg) unrelated = NULL;
    AUTO(pg) older = NULL;
    AUTO(pg) newer = NULL;
    open_write oldest;
    REQUIRE_OK(pg_begin(elsewhere, &unrelated, ERR));
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(!oldest.found);

    REQUIRE_OK(pg_begin(table_db(&at), &older, ERR));
    AUTO(char) pid =
        string_format("(pid %d)", (int)test_query_number(older, "SELECT pg_backend_pid()"));
    REQUIRE_OK(pg_begin(table_db(&at), &newer, ERR));
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(oldest.found && strstr(oldest.what, pid) != NULL);
}

static void reports_a_prepared_transaction_that_wrote_the_table(void)
{
    SCOPED(site) at = site_open(&TABLE_FIXTURE);
    open_write oldest;
    table_run(&at, "BEGIN; TABLE secrets; CREATE TABLE other (); PREPARE TRANSACTION 'reader'");
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(!oldest.found);

    table_run(&at, "BEGIN; INSERT INTO secrets VALUES ('acme', 'x'); PREPARE TRANSACTION 'writer'");
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(oldest.found && strstr(oldest.what, "'writer'") != NULL && oldest.age_us > 365 * DAY_US);
    table_run(&at, "ROLLBACK PREPARED 'reader'");
    table_run(&at, "ROLLBACK PREPARED 'writer'");
}

static void run_for(const site *at, const char *before, const char *role, const char *after)
{
    AUTO(char) script = string_format("%s %s %s", before, role, after);
    table_run(at, script);
}

/* Has the source connect as a new role that can only read the table's three columns. */
static char *become_reader(site *at)
{
    SCOPED(buf) id = {0};
    CHECK_OK(random_hex(8, &id, ERR));
    char *role = string_format("role_%s", buf_text(&id));
    AUTO(char) script =
        string_format("CREATE ROLE %s LOGIN PASSWORD '%s'; GRANT USAGE ON SCHEMA %s TO %s;"
                      "GRANT SELECT (xmin, tenant, id, value) ON secrets TO %s",
                      role, role, table_schema(at), role, role);
    table_run(at, script);
    AUTO(char) conninfo = string_format("%s user=%s password=%s", table_conninfo(at), role, role);
    CHECK_OK(site_reopen(at, "database", conninfo));
    return role;
}

static void documented_privileges_are_needed_and_enough(void)
{
    SCOPED(site) at = site_open(&TABLE_FIXTURE);
    AUTO(char) role = become_reader(&at);
    site_fill(&at, "acme", 2);
    SCOPED(item_list) items = {0};
    SCOPED(buf) marker = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(source_marker(at.store, true, &marker, ERR));
    CHECK_OK(site_list(&at, "acme", &items));

    CHECK_FAILS(source_check_replace(at.store, false, ERR), ST_FAILED, "may not update");
    run_for(&at, "GRANT UPDATE (value) ON secrets TO", role, "");
    CHECK_OK(source_check_replace(at.store, false, ERR));
    site_put(&at, "acme", "item-0000", "a conflict");
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 2);

    CHECK_OK(site_write(&at, "acme", "item-0000", span_of_text("x")));
    CHECK_FAILS(site_write(&at, "acme", "new", span_of_text("x")), ST_FAILED, "permission denied");
    run_for(&at, "GRANT INSERT (tenant, id, value) ON secrets TO", role, "");
    CHECK_OK(site_write(&at, "acme", "new", span_of_text("x")));

    open_write oldest;
    AUTO(pg) other = NULL;
    REQUIRE_OK(pg_begin(table_db(&at), &other, ERR));
    CHECK_FAILS(source_open_write(at.store, "acme", &oldest, ERR), ST_REFUSED, role);
    CHECK(text_starts_with(ERR->hint, "GRANT pg_read_all_stats"));
    run_for(&at, "GRANT pg_read_all_stats TO", role, "");
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(oldest.found);
}

static void row_security_is_never_a_clean_scan(void)
{
    SCOPED(site) at = site_open(&TABLE_FIXTURE);
    AUTO(char) role = become_reader(&at);
    site_fill(&at, "acme", 1);
    SCOPED(item_list) items = {0};
    CHECK_OK(site_list(&at, "acme", &items));

    /* Also while the source still goes by what the catalog said before. */
    table_run(&at, "ALTER TABLE secrets ENABLE ROW LEVEL SECURITY");
    CHECK(site_list(&at, "acme", &items) != ST_OK &&
          strstr(ERR->message, "row-level security") != NULL);
    CHECK_FAILS(source_check_replace(at.store, false, ERR), ST_REFUSED, "row-level security");

    run_for(&at, "ALTER ROLE", role, "BYPASSRLS");
    CHECK_OK(site_list(&at, "acme", &items));
    CHECK_NUMBER(items.count, 2);
}

static void fail_over(const char *folder)
{
    AUTO(char) conninfo = table_server_conninfo(folder);
    AUTO(pg) db = test_database_open(conninfo);
    REQUIRE_OK(
        pg_script(db, "CREATE TABLE secrets (tenant text, id text PRIMARY KEY, value bytea)", ERR));
    SCOPED(site) at = TABLE_SITE("", "database", conninfo, "table", "secrets");
    SCOPED(buf) before = {0};
    SCOPED(buf) after = {0};
    SCOPED(item_list) items = {0};
    CHECK_OK(source_marker(at.store, false, &before, ERR));
    CHECK_OK(site_write(&at, "acme", "x", span_of_text("x")));

    REQUIRE_OK(table_server_do("crash", folder));
    CHECK_FAILS(site_list(&at, "acme", &items), ST_RETRY, "tested");

    AUTO(char) signal = path_join(folder, "server/cluster/data/standby.signal");
    REQUIRE_OK(file_create(signal, 0666, NO_SPAN, ERR));
    REQUIRE(chmod(signal, 0666) == 0);
    REQUIRE_OK(table_server_do("resume", folder));
    CHECK_FAILS(site_list(&at, "acme", &items), ST_REFUSED, "standby");

    REQUIRE_OK(pg_script(db, "SELECT pg_promote()", ERR));
    CHECK_OK(source_marker(at.store, false, &after, ERR));
    CHECK_TEXT(buf_text(&after), buf_text(&before));
    CHECK_OK(site_list(&at, "acme", &items));
    CHECK_NUMBER(items.count, 1);
}

static void standby_is_refused_until_it_is_promoted(void)
{
    const char *folder = test_folder();
    REQUIRE_OK(table_server_do("start", folder));
    fail_over(folder);
    CHECK_OK(table_server_do("stop", folder));
}

TESTS(TEST(locked_row_conflicts_alone), TEST(locked_table_is_a_passing_fault),
      TEST(commits_synchronously_whatever_the_session_says),
      TEST(reports_the_oldest_transaction_of_its_database),
      TEST(reports_a_prepared_transaction_that_wrote_the_table),
      TEST(documented_privileges_are_needed_and_enough), TEST(row_security_is_never_a_clean_scan),
      TEST(standby_is_refused_until_it_is_promoted))
