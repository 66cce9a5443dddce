#include "base/clock.h"

#include <time.h>

#include "tests/support/check.h"

static int64_t parsed(const char *text)
{
    int64_t duration_us = 0;
    return duration_parse(text, &duration_us) ? duration_us : -1;
}

/* Only lower bounds, which hold however slow the machine is. */
static void clocks_count_microseconds(void)
{
    const int64_t earlier_us = time(NULL) * SECOND_US;
    CHECK(clock_now_us() >= earlier_us);

    const int64_t start_us = clock_steady_us();
    clock_sleep(-SECOND_US);
    clock_sleep(2 * MILLISECOND_US);
    CHECK(clock_steady_us() - start_us >= 2 * MILLISECOND_US);
}

static void check_backoff(unsigned failures, int64_t most_us)
{
    int64_t lowest_us = INT64_MAX;
    int64_t highest_us = 0;
    for (int i = 0; i < 200; i++) {
        const int64_t delay_us = clock_backoff_us(failures, SECOND_US, MINUTE_US);
        lowest_us = MIN_OF(lowest_us, delay_us);
        highest_us = MAX_OF(highest_us, delay_us);
    }
    CHECK(lowest_us >= most_us / 2 && highest_us <= most_us);
    CHECK(lowest_us < highest_us);
}

static void backoff_doubles_with_jitter_up_to_its_limit(void)
{
    check_backoff(1, SECOND_US);
    check_backoff(2, 2 * SECOND_US);
    check_backoff(6, 32 * SECOND_US);
    check_backoff(7, MINUTE_US);
    check_backoff(UINT32_MAX, MINUTE_US);
}

static void times_are_utc_in_any_zone(void)
{
    REQUIRE(setenv("TZ", "EAST-9", 1) == 0);
    tzset();
    CHECK_TEXT(clock_format(0).text, "1970-01-01T00:00:00Z");
    CHECK_TEXT(clock_format(1709251200 * SECOND_US - 1).text, "2024-02-29T23:59:59Z");
    CHECK_TEXT(clock_format(4102444800 * SECOND_US).text, "2100-01-01T00:00:00Z");
}

static void durations_show_their_two_largest_units(void)
{
    CHECK_TEXT(duration_format(-SECOND_US).text, "0ms");
    CHECK_TEXT(duration_format(850 * MILLISECOND_US).text, "850ms");
    CHECK_TEXT(duration_format(MINUTE_US - 1).text, "59s");
    CHECK_TEXT(duration_format(61 * SECOND_US).text, "1m 1s");
    CHECK_TEXT(duration_format(2 * HOUR_US + 5 * MINUTE_US + SECOND_US).text, "2h 5m");
    CHECK_TEXT(duration_format(35 * DAY_US).text, "35d");
}

static void durations_are_read_with_their_units(void)
{
    CHECK_NUMBER(parsed("0"), 0);
    CHECK_NUMBER(parsed("0s"), 0);
    CHECK_NUMBER(parsed("500ms"), 500 * MILLISECOND_US);
    CHECK_NUMBER(parsed("1h30m"), 90 * MINUTE_US);
    CHECK_NUMBER(parsed("24 H"), DAY_US);
    CHECK_NUMBER(parsed("5w"), 35 * DAY_US);
    CHECK_NUMBER(parsed(duration_format(26 * HOUR_US).text), 26 * HOUR_US);
}

static void doubtful_durations_are_refused(void)
{
    const char *const refused[] = {
        "",   "30",   "s",         "-5m",    "1.5h",         "1M",
        "1y", "1h30", "5 minutes", "40000d", "30000d30000d", "99999999999999999999s",
    };
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        CHECK_NUMBER(parsed(refused[i]), -1);
    }
}

TESTS(TEST(clocks_count_microseconds), TEST(backoff_doubles_with_jitter_up_to_its_limit),
      TEST(times_are_utc_in_any_zone), TEST(durations_show_their_two_largest_units),
      TEST(durations_are_read_with_their_units), TEST(doubtful_durations_are_refused))
