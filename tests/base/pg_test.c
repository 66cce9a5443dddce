#include "base/pg.h"

#include <poll.h>
#include <pthread.h>
#include <string.h>

#include "tests/support/check.h"
#include "tests/support/database.h"

enum {
    THREADS = 8,
    ROUNDS = 50,
    PATIENCE_MS = 60000,
};

static const char COUNT_ROWS[] = "SELECT count(*) FROM numbers";
static const char ADD_ROW[] = "INSERT INTO numbers VALUES ($1)";
static const char BACKEND[] = "SELECT pg_backend_pid()";

static pg *open_new_database(void)
{
    AUTO(char) conninfo = test_database_new();
    pg *db = test_database_open(conninfo);
    CHECK_OK(pg_script(db, "CREATE TABLE numbers (n bigint PRIMARY KEY)", ERR));
    return db;
}

/* Returns once the backend that db is using has gone. */
static void terminate_backend(pg *db)
{
    AUTO(pg) admin = test_database_open(test_server("KEYTURN_TEST_DATABASE"));
    AUTO(pg_rows) rows = NULL;
    REQUIRE_OK(PG_QUERY(admin, "SELECT pg_terminate_backend($1::int, $2)", &rows, ERR,
                        pg_int(test_query_number(db, BACKEND)), pg_int(PATIENCE_MS)));
    CHECK(pg_get_bool(rows, 0, 0));
}

static void a_transaction_shows_only_once_committed(void)
{
    AUTO(pg) db = open_new_database();
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) rows = NULL;
    REQUIRE_OK(pg_begin(db, &txn, ERR));
    REQUIRE_OK(pg_query(txn, "INSERT INTO numbers VALUES (1), (2)", NULL, 0, &rows, ERR));
    CHECK_NUMBER(pg_changed(rows), 2);
    CHECK_NUMBER(test_query_number(db, COUNT_ROWS), 0);
    CHECK_OK(pg_commit(txn, ERR));
    CHECK_NUMBER(test_query_number(db, COUNT_ROWS), 2);
}

static void check_rolls_back(pg *db)
{
    pg *txn = NULL;
    REQUIRE_OK(pg_begin(db, &txn, ERR));
    const int64_t backend = test_query_number(txn, BACKEND);
    CHECK_OK(PG_QUERY(txn, ADD_ROW, NULL, ERR, pg_int(1)));
    pg_free(txn);
    CHECK_NUMBER(test_query_number(db, BACKEND), backend);
    CHECK_NUMBER(test_query_number(db, COUNT_ROWS), 0);
}

static void freeing_rolls_back_and_keeps_the_connection(void)
{
    AUTO(pg) db = open_new_database();
    check_rolls_back(db);

    AUTO(pg) session = NULL;
    REQUIRE_OK(pg_reserve(db, &session, ERR));
    check_rolls_back(session);
}

static void a_failed_transaction_does_not_commit(void)
{
    AUTO(pg) db = open_new_database();
    AUTO(pg) txn = NULL;
    REQUIRE_OK(pg_begin(db, &txn, ERR));
    CHECK_OK(PG_QUERY(txn, ADD_ROW, NULL, ERR, pg_int(8675309)));
    CHECK_TEXT(pg_sqlstate(txn), "");

    CHECK_FAILS(PG_QUERY(txn, ADD_ROW, NULL, ERR, pg_int(8675309)), ST_FAILED,
                "the test database: duplicate key");
    CHECK(strstr(ERR->message, "8675309") == NULL);
    CHECK_TEXT(pg_sqlstate(txn), "23505");
    CHECK_FAILS(pg_commit(txn, ERR), ST_FAILED, "had already failed");

    pg_free(TAKE(txn));
    CHECK_NUMBER(test_query_number(db, COUNT_ROWS), 0);
}

/* The inner one's commit would commit half of the outer one. */
static void transactions_do_not_nest(void)
{
    AUTO(pg) db = open_new_database();
    AUTO(pg) outer = NULL;
    AUTO(pg) inner = NULL;
    REQUIRE_OK(pg_begin(db, &outer, ERR));
    CHECK_OK(PG_QUERY(outer, ADD_ROW, NULL, ERR, pg_int(1)));
    CHECK_FAILS(pg_begin(outer, &inner, ERR), ST_FAILED, "already open");
    CHECK_OK(pg_commit(outer, ERR));
    CHECK_NUMBER(test_query_number(db, COUNT_ROWS), 1);
}

static void only_passing_faults_are_retried(void)
{
    AUTO(pg) db = open_new_database();
    AUTO(pg) holder = NULL;
    REQUIRE_OK(pg_begin(db, &holder, ERR));
    REQUIRE_OK(pg_script(holder, "LOCK numbers", ERR));

    CHECK_FAILS(pg_script(db, "SET LOCAL lock_timeout = 1; TABLE numbers", ERR), ST_RETRY, "lock");
    CHECK_FAILS(pg_script(db, "DO $$ BEGIN RAISE deadlock_detected; END $$", ERR), ST_RETRY, "");
    CHECK_FAILS(pg_script(db, "TABLE absent", ERR), ST_FAILED, "does not exist");
    CHECK_FAILS(pg_script(db, "SELEC 1", ERR), ST_FAILED, "syntax error");
    CHECK_OK(pg_script(db, "-- nothing to do", ERR));
}

static void a_connection_that_turned_read_only_is_left(void)
{
    AUTO(pg) db = open_new_database();
    REQUIRE_OK(pg_script(db, "SET default_transaction_read_only = on", ERR));
    CHECK_FAILS(PG_QUERY(db, ADD_ROW, NULL, ERR, pg_int(1)), ST_RETRY, "read-only");
    CHECK_OK(PG_QUERY(db, ADD_ROW, NULL, ERR, pg_int(1)));
}

static void an_oversized_value_is_refused_not_cut(void)
{
    AUTO(pg) db = test_database_open(test_server("KEYTURN_TEST_DATABASE"));
    const span claimed = span_of("x", ((size_t)1 << 32) + 1);
    CHECK_FAILS(PG_QUERY(db, "SELECT $1", NULL, ERR, pg_bytes(claimed)), ST_FAILED, "1.0 GiB");
}

static void an_idle_connection_that_died_is_replaced(void)
{
    AUTO(pg) db = open_new_database();
    terminate_backend(db);
    CHECK_NUMBER(test_query_number(db, COUNT_ROWS), 0);
}

static void a_transaction_that_died_is_retried_and_leaves_nothing(void)
{
    AUTO(pg) db = open_new_database();
    AUTO(pg) txn = NULL;
    REQUIRE_OK(pg_begin(db, &txn, ERR));
    CHECK_OK(PG_QUERY(txn, ADD_ROW, NULL, ERR, pg_int(1)));
    terminate_backend(txn);

    CHECK_FAILS(PG_QUERY(txn, ADD_ROW, NULL, ERR, pg_int(2)), ST_RETRY, "the test database: ");
    CHECK_FAILS(pg_commit(txn, ERR), ST_RETRY, "the test database: ");
    pg_free(TAKE(txn));
    CHECK_NUMBER(test_query_number(db, COUNT_ROWS), 0);
}

static status await_notification(pg *session)
{
    bool any = false;
    while (!any) {
        struct pollfd watch = {.fd = pg_socket(session), .events = POLLIN};
        if (poll(&watch, 1, PATIENCE_MS) != 1) {
            return FAIL(ERR, ST_FAILED, "nothing came");
        }
        PASS(pg_take_notifications(session, &any, ERR));
    }
    return ST_OK;
}

static void a_listener_hears_notifications_and_its_own_end(void)
{
    AUTO(pg) db = open_new_database();
    AUTO(pg) session = NULL;
    REQUIRE_OK(pg_reserve(db, &session, ERR));
    REQUIRE_OK(pg_script(session, "LISTEN work", ERR));
    REQUIRE_OK(pg_script(db, "NOTIFY work", ERR));
    CHECK_OK(await_notification(session));

    bool any = true;
    CHECK_OK(pg_take_notifications(session, &any, ERR));
    CHECK(!any);

    terminate_backend(session);
    CHECK_FAILS(await_notification(session), ST_RETRY, "closed the connection");
}

static void a_reserved_connection_takes_its_locks_with_it(void)
{
    AUTO(pg) db = open_new_database();
    AUTO(pg) session = NULL;
    REQUIRE_OK(pg_reserve(db, &session, ERR));
    const int64_t backend = test_query_number(session, BACKEND);
    CHECK_NUMBER(test_query_number(session, "SELECT pg_try_advisory_lock(1)::int"), 1);
    CHECK_NUMBER(test_query_number(db, "SELECT pg_try_advisory_lock(1)::int"), 0);

    pg_free(TAKE(session));
    CHECK_OK(pg_script(db, "SET lock_timeout = '60s'; SELECT pg_advisory_lock(1)", ERR));
    CHECK(test_query_number(db, BACKEND) != backend);
}

static void add_one(pg *db)
{
    AUTO(pg) txn = NULL;
    REQUIRE_OK(pg_begin(db, &txn, ERR));
    const int64_t seen = test_query_number(txn, "SELECT n FROM numbers FOR UPDATE");
    REQUIRE_OK(PG_QUERY(txn, "UPDATE numbers SET n = $1", NULL, ERR, pg_int(seen + 1)));
    CHECK_OK(pg_commit(txn, ERR));
}

static void *add_many(void *db)
{
    for (int i = 0; i < ROUNDS; i++) {
        add_one(db);
        CHECK_NUMBER(test_query_number(db, COUNT_ROWS), 1);
    }
    return NULL;
}

static void threads_share_a_pool_and_lose_no_update(void)
{
    AUTO(pg) db = open_new_database();
    REQUIRE_OK(PG_QUERY(db, ADD_ROW, NULL, ERR, pg_int(0)));

    pthread_t threads[THREADS];
    size_t started = 0;
    while (started < THREADS && pthread_create(&threads[started], NULL, add_many, db) == 0) {
        started++;
    }
    for (size_t i = 0; i < started; i++) {
        pthread_join(threads[i], NULL);
    }
    CHECK_NUMBER(test_query_number(db, "SELECT n FROM numbers"), THREADS * ROUNDS);
}

THREADED_TESTS(TEST(a_transaction_shows_only_once_committed),
               TEST(freeing_rolls_back_and_keeps_the_connection),
               TEST(a_failed_transaction_does_not_commit), TEST(transactions_do_not_nest),
               TEST(only_passing_faults_are_retried),
               TEST(a_connection_that_turned_read_only_is_left),
               TEST(an_oversized_value_is_refused_not_cut),
               TEST(an_idle_connection_that_died_is_replaced),
               TEST(a_transaction_that_died_is_retried_and_leaves_nothing),
               TEST(a_listener_hears_notifications_and_its_own_end),
               TEST(a_reserved_connection_takes_its_locks_with_it),
               TEST(threads_share_a_pool_and_lose_no_update))
