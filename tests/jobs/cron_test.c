#include "jobs/schedule/cron.h"

#include <time.h>

#include "tests/support/check.h"

static int64_t at(const char *text)
{
    struct tm parts = {0};
    CHECK(strptime(text, "%Y-%m-%d %H:%M:%S", &parts) != NULL);
    return timegm(&parts) * SECOND_US;
}

static void check_next(const char *text, const char *after, const char *wanted)
{
    cron rule;
    REQUIRE_OK(cron_parse(text, &rule, ERR));
    CHECK_TEXT(clock_format(cron_next(&rule, at(after))).text, clock_format(at(wanted)).text);
}

/* The 1st of January 2024 was a Monday. */
static void finds_the_next_occurrence(void)
{
    check_next("* * * * *", "2024-01-01 00:00:00", "2024-01-01 00:01:00");
    check_next("* * * * *", "2024-12-31 23:59:59", "2025-01-01 00:00:00");
    check_next(" 10,50\t3-4  * * * ", "2024-01-01 03:50:00", "2024-01-01 04:10:00");
    check_next("*/25 * * * *", "2024-01-01 00:50:00", "2024-01-01 01:00:00");
    check_next("5/20 * * * *", "2024-01-01 00:25:00", "2024-01-01 00:45:00");
    check_next("0 0 31 * *", "2024-01-31 00:00:00", "2024-03-31 00:00:00");
    check_next("0 0 1 Mar-DEC/3 *", "2024-03-01 00:00:00", "2024-06-01 00:00:00");
    check_next("0 0 29 feb *", "2096-03-01 00:00:00", "2104-02-29 00:00:00");
}

static void knows_sunday_by_all_its_names(void)
{
    check_next("0 0 * * 0", "2024-01-01 00:00:00", "2024-01-07 00:00:00");
    check_next("0 0 * * 7", "2024-01-01 00:00:00", "2024-01-07 00:00:00");
    check_next("0 0 * * fri-sun", "2024-01-06 00:00:00", "2024-01-07 00:00:00");
    check_next("0 0 * * sun-sun", "2024-01-01 00:00:00", "2024-01-07 00:00:00");
}

static void takes_either_day_unless_one_starts_with_a_star(void)
{
    check_next("0 0 13 * fri", "2024-01-01 00:00:00", "2024-01-05 00:00:00");
    check_next("0 0 13 * fri", "2024-01-12 00:00:00", "2024-01-13 00:00:00");
    check_next("0 0 30 2 mon", "2024-01-01 00:00:00", "2024-02-05 00:00:00");
    check_next("0 0 */2 * mon", "2024-01-01 00:00:00", "2024-01-15 00:00:00");
    check_next("0 0 29 2 */7", "2088-03-01 00:00:00", "2128-02-29 00:00:00");
}

static void refuses_what_it_cannot_read_or_would_never_fire(void)
{
    static const char *const CASES[][2] = {
        {"", "five fields"},
        {"@daily", "five fields"},
        {"* * * *", "five fields"},
        {"0 * * * * *", "five fields"},
        {"60 * * * *", "minute"},
        {"*/0 * * * *", "minute"},
        {"*/90 * * * *", "minute"},
        {"1, * * * *", "minute"},
        {"-1 * * * *", "minute"},
        {"4294967297 * * * *", "minute"},
        {"* 24 * * *", "hour"},
        {"* 22-2 * * *", "hour"},
        {"* * 0 * *", "day of the month"},
        {"* * L * *", "day of the month"},
        {"* * * 13 *", "the month"},
        {"* * * mon *", "the month"},
        {"* * * * 8", "day of the week"},
        {"* * * * monday", "day of the week"},
        {"0 0 30 2 *", "never fire"},
        {"0 0 31 apr,jun,sep,nov *", "never fire"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        cron rule;
        CHECK_FAILS(cron_parse(CASES[i][0], &rule, ERR), ST_USAGE, CASES[i][1]);
        CHECK(ERR->hint[0] != '\0');
    }
}

static void check_window(const char *text, const char *moment, const char *wanted)
{
    time_window window;
    REQUIRE(time_window_parse(text, &window));
    CHECK_NUMBER(time_window_next(&window, at(moment)), at(wanted));
}

static void opens_and_closes_a_window(void)
{
    check_window("02:00-04:30", "2024-01-01 01:59:59", "2024-01-01 02:00:00");
    check_window("02:00-04:30", "2024-01-01 02:00:00", "2024-01-01 02:00:00");
    check_window("2:00 - 4:30", "2024-01-01 04:29:59", "2024-01-01 04:29:59");
    check_window("02:00-04:30", "2024-01-01 04:30:00", "2024-01-02 02:00:00");
    check_window("22:00-04:00", "2024-01-01 23:00:00", "2024-01-01 23:00:00");
    check_window("22:00-04:00", "2024-01-01 03:00:00", "2024-01-01 03:00:00");
    check_window("22:00-04:00", "2024-01-01 04:00:00", "2024-01-01 22:00:00");
    check_window("22:00-24:00", "2024-01-01 00:00:00", "2024-01-01 22:00:00");
    check_window("00:00-24:00", "2024-01-01 12:00:00", "2024-01-01 12:00:00");

    static const char *const BAD[] = {
        "",
        "02:00",
        "2-4",
        "02:00-02:00",
        "02:60-04:00",
        "24:00-04:00",
        "2:0-4:0",
        "02:00-24:01",
        "02:00-04:00 CET",
    };
    for (size_t i = 0; i < COUNT_OF(BAD); i++) {
        CHECK(!time_window_parse(BAD[i], &(time_window){0}));
    }
}

TESTS(TEST(finds_the_next_occurrence), TEST(knows_sunday_by_all_its_names),
      TEST(takes_either_day_unless_one_starts_with_a_star),
      TEST(refuses_what_it_cannot_read_or_would_never_fire), TEST(opens_and_closes_a_window))
