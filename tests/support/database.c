#include "tests/support/database.h"

#include <stdio.h>

#include "base/secret.h"
#include "tests/support/check.h"

static void must(status result)
{
    if (result != ST_OK) {
        (void)fprintf(stderr, "cannot set up a test database: %s\n", ERR->message);
        exit(EXIT_FAILURE);
    }
}

pg *test_database_open(const char *conninfo)
{
    pg *pool = NULL;
    must(pg_open(&(pg_options){.title = "the test database", .conninfo = conninfo}, &pool, ERR));
    return pool;
}

char *test_database_new(void)
{
    const char *server = test_server("KEYTURN_TEST_DATABASE");
    SCOPED(buf) suffix = {0};
    must(random_hex(8, &suffix, ERR));

    AUTO(pg) admin = test_database_open(server);
    AUTO(char) create = string_format("CREATE DATABASE test_%s", buf_text(&suffix));
    must(pg_script(admin, create, ERR));
    return string_format("%s dbname=test_%s", server, buf_text(&suffix));
}

int64_t test_query_number(pg *db, const char *sql)
{
    AUTO(pg_rows) rows = NULL;
    if (!CHECK_OK(pg_query(db, sql, NULL, 0, &rows, ERR)) || !CHECK(pg_count(rows) > 0)) {
        return -1;
    }
    return pg_get_int(rows, 0, 0);
}
