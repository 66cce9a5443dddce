#include "base/schema.h"

#include "tests/support/check.h"
#include "tests/support/database.h"

static const char *const SCRIPTS[] = {
    "CREATE TABLE things (n bigint); INSERT INTO things VALUES (1)",
    "UPDATE things SET n = n * 10 -- a comment may end a script",
    "UPDATE things SET n = 0; SELECT no_such_function()",
};

static status migrate_to(pg *db, size_t version)
{
    return schema_migrate(db, &(schema){"sample", SCRIPTS, version}, ERR);
}

static size_t version_of(pg *db)
{
    size_t version = SIZE_MAX;
    CHECK_OK(schema_version(db, &(schema){"sample", SCRIPTS, COUNT_OF(SCRIPTS)}, &version, ERR));
    return version;
}

static void each_migration_runs_once_and_in_order(void)
{
    AUTO(char) conninfo = test_database_new();
    AUTO(pg) db = test_database_open(conninfo);
    CHECK_NUMBER(version_of(db), 0);
    CHECK_OK(migrate_to(db, 1));
    CHECK_OK(migrate_to(db, 2));
    CHECK_OK(migrate_to(db, 2));
    CHECK_NUMBER(version_of(db), 2);
    CHECK_NUMBER(test_query_number(db, "SELECT sum(n)::bigint FROM sample.things"), 10);
    CHECK_FAILS(migrate_to(db, 1), ST_REFUSED, "sample is at version 2");
}

static void a_failed_upgrade_changes_nothing(void)
{
    AUTO(char) conninfo = test_database_new();
    AUTO(pg) db = test_database_open(conninfo);
    CHECK_OK(pg_script(db, "CREATE SCHEMA sample", ERR));
    CHECK_OK(migrate_to(db, 1));
    CHECK_FAILS(migrate_to(db, 3), ST_FAILED, "to version 3");
    CHECK_NUMBER(version_of(db), 1);
    CHECK_NUMBER(test_query_number(db, "SELECT n FROM sample.things"), 1);
}

TESTS(TEST(each_migration_runs_once_and_in_order), TEST(a_failed_upgrade_changes_nothing))
