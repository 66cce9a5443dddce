#include "base/pg_value.h"

#include "base/clock.h"
#include "tests/support/check.h"
#include "tests/support/database.h"

static pg *open_server(void)
{
    return test_database_open(test_server("KEYTURN_TEST_DATABASE"));
}

/* The server's own account of a value, so that two faults in the codec cannot cancel out. */
static void check_seen_as(pg *db, pg_arg value, const char *wanted)
{
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) rows = NULL;
    REQUIRE_OK(pg_begin(db, &txn, ERR));
    REQUIRE_OK(pg_script(txn, "SET LOCAL timezone = 'UTC'", ERR));
    REQUIRE_OK(PG_QUERY(txn, "SELECT pg_typeof($1) || ' ' || coalesce($1::text, 'NULL')", &rows,
                        ERR, value));
    CHECK_TEXT(pg_get_text(rows, 0, 0), wanted);
}

static void the_server_sees_what_was_meant(void)
{
    AUTO(pg) db = open_server();
    check_seen_as(db, pg_text("Zoë's \\ \"$2\""), "text Zoë's \\ \"$2\"");
    check_seen_as(db, pg_bytes(span_of("\0\xff", 2)), "bytea \\x00ff");
    check_seen_as(db, pg_int(INT64_MIN), "bigint -9223372036854775808");
    check_seen_as(db, pg_int(0), "bigint 0");
    check_seen_as(db, pg_bool(true), "boolean true");
    check_seen_as(db, pg_bool(false), "boolean false");
    check_seen_as(db, pg_time(1709251200 * SECOND_US - 1),
                  "timestamp with time zone 2024-02-29 23:59:59.999999+00");
    check_seen_as(db, pg_interval(25 * HOUR_US + 1), "interval 25:00:00.000001");
    check_seen_as(db, pg_interval(-SECOND_US), "interval -00:00:01");
}

static void empty_is_not_null(void)
{
    AUTO(pg) db = open_server();
    check_seen_as(db, pg_text(""), "text ");
    check_seen_as(db, pg_text(NULL), "text NULL");
    check_seen_as(db, pg_bytes(buf_span(&(buf){0})), "bytea \\x");
    check_seen_as(db, pg_bytes(NO_SPAN), "bytea NULL");
    check_seen_as(db, pg_interval(0), "interval 00:00:00");
    check_seen_as(db, pg_time(0), "timestamp with time zone NULL");
}

static void values_come_back_as_they_went(void)
{
    AUTO(pg) db = open_server();
    SCOPED(buf) bytes = {0};
    test_bytes(1, 300000, &bytes);
    AUTO(pg_rows) rows = NULL;
    REQUIRE_OK(PG_QUERY(db, "SELECT $1, $2, $3, $4, $5, $6", &rows, ERR, pg_text("東京"),
                        pg_bytes(buf_span(&bytes)), pg_int(INT64_MAX), pg_bool(true), pg_time(1),
                        pg_bytes(span_of("", 0))));
    CHECK_TEXT(pg_get_text(rows, 0, 0), "東京");
    CHECK(span_equal(pg_get_bytes(rows, 0, 1), buf_span(&bytes)));
    CHECK_NUMBER(pg_get_int(rows, 0, 2), INT64_MAX);
    CHECK(pg_get_bool(rows, 0, 3));
    CHECK_NUMBER(pg_get_time(rows, 0, 4), 1);
    CHECK(pg_get_bytes(rows, 0, 5).data != NULL && pg_get_bytes(rows, 0, 5).size == 0);
}

static void null_reads_as_nothing(void)
{
    AUTO(pg) db = open_server();
    AUTO(pg_rows) rows = NULL;
    REQUIRE_OK(pg_query(db, "SELECT NULL", NULL, 0, &rows, ERR));
    CHECK_TEXT(pg_get_text(rows, 0, 0), NULL);
    CHECK(pg_get_bytes(rows, 0, 0).data == NULL);
    CHECK_NUMBER(pg_get_int(rows, 0, 0), 0);
    CHECK(!pg_get_bool(rows, 0, 0));
    CHECK_NUMBER(pg_get_time(rows, 0, 0), 0);
}

static void integers_of_every_width_keep_their_sign(void)
{
    AUTO(pg) db = open_server();
    CHECK_NUMBER(test_query_number(db, "SELECT (-2)::int2"), -2);
    CHECK_NUMBER(test_query_number(db, "SELECT 32767::int2"), INT16_MAX);
    CHECK_NUMBER(test_query_number(db, "SELECT (-2147483648)::int4"), INT32_MIN);
    CHECK_NUMBER(test_query_number(db, "SELECT 128::int4"), 128);
    CHECK_NUMBER(test_query_number(db, "SELECT (-9223372036854775808)::int8"), INT64_MIN);
}

static void infinite_times_stay_at_their_end(void)
{
    AUTO(pg) db = open_server();
    AUTO(pg_rows) rows = NULL;
    REQUIRE_OK(pg_query(db, "SELECT 'infinity'::timestamptz, '-infinity'::timestamptz", NULL, 0,
                        &rows, ERR));
    CHECK(pg_get_time(rows, 0, 0) > clock_now_us());
    CHECK(pg_get_time(rows, 0, 1) < 0);
}

static void a_literal_takes_the_type_that_is_needed(void)
{
    AUTO(pg) db = open_server();
    AUTO(pg_rows) rows = NULL;
    REQUIRE_OK(PG_QUERY(db, "SELECT 40 + $1, DATE '2024-02-29' = $2, 1 + $3", &rows, ERR,
                        pg_literal("2"), pg_literal("2024-02-29"), pg_literal(NULL)));
    CHECK_NUMBER(pg_get_int(rows, 0, 0), 42);
    CHECK(pg_get_bool(rows, 0, 1));
    CHECK_TEXT(pg_get_text(rows, 0, 2), NULL);
}

static void check_array(pg *db, pg_arg first, pg_arg second, const char *wanted)
{
    SCOPED(pg_array) array = {.element = (pg_type)first.type};
    pg_array_add(&array, first);
    pg_array_add(&array, second);
    check_seen_as(db, pg_list(&array), wanted);
}

static void arrays_hold_each_type(void)
{
    AUTO(pg) db = open_server();
    check_array(db, pg_text("a,b"), pg_text("NULL"), "text[] {\"a,b\",\"NULL\"}");
    check_array(db, pg_text(""), pg_text(NULL), "text[] {\"\",NULL}");
    check_array(db, pg_int(-1), pg_int(0), "bigint[] {-1,0}");
    check_array(db, pg_bool(false), pg_bool(true), "boolean[] {f,t}");
    check_array(db, pg_bytes(span_of("\0", 1)), pg_bytes(NO_SPAN), "bytea[] {\"\\\\x00\",NULL}");
}

static void an_array_can_be_empty_grow_and_start_again(void)
{
    AUTO(pg) db = open_server();
    SCOPED(pg_array) array = {.element = PG_TYPE_INT8};
    check_seen_as(db, pg_list(&array), "bigint[] {}");
    pg_array_add(&array, pg_int(1));
    check_seen_as(db, pg_list(&array), "bigint[] {1}");
    pg_array_clear(&array);
    pg_array_add(&array, pg_int(2));
    check_seen_as(db, pg_list(&array), "bigint[] {2}");
}

static void many_names_come_back_in_order(void)
{
    SCOPED(names) sent = {0};
    for (int i = 0; i < 5000; i++) {
        AUTO(char) name = string_format("{é\"%d\\,}", i);
        names_add(&sent, name);
    }
    AUTO(pg) db = open_server();
    SCOPED(pg_array) array = pg_array_of_names(&sent);
    AUTO(pg_rows) rows = NULL;
    REQUIRE_OK(PG_QUERY(db, "SELECT unnest($1)", &rows, ERR, pg_list(&array)));

    SCOPED(names) got = {0};
    pg_get_names(rows, &got);
    REQUIRE(got.count == sent.count);
    for (size_t i = 0; i < got.count; i++) {
        CHECK_TEXT(got.at[i], sent.at[i]);
    }
}

TESTS(TEST(the_server_sees_what_was_meant), TEST(empty_is_not_null),
      TEST(values_come_back_as_they_went), TEST(null_reads_as_nothing),
      TEST(integers_of_every_width_keep_their_sign), TEST(infinite_times_stay_at_their_end),
      TEST(a_literal_takes_the_type_that_is_needed), TEST(arrays_hold_each_type),
      TEST(an_array_can_be_empty_grow_and_start_again), TEST(many_names_come_back_in_order))
