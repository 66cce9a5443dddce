/* Cron expressions and daily windows. */
#include "jobs/schedule/cron.h"

#include <time.h>

#include "base/clock.h"
#include "tests/fuzz/fuzz.h"

static bool has(uint64_t bits, int value)
{
    return (bits & UINT64_C(1) << value) != 0;
}

static void check_cron(const cron *rule, int64_t now_us)
{
    const int64_t next_us = cron_next(rule, now_us);
    EXPECT(next_us > now_us && next_us % MINUTE_US == 0);
    EXPECT(cron_next(rule, next_us - 1) == next_us);

    const time_t seconds = next_us / SECOND_US;
    struct tm at;
    gmtime_r(&seconds, &at);
    EXPECT(has(rule->minutes, at.tm_min) && has(rule->hours, at.tm_hour));
    EXPECT(has(rule->months, at.tm_mon + 1));
    EXPECT(has(rule->days, at.tm_mday) + has(rule->weekdays, at.tm_wday) >= 2 - rule->either_day);
}

static void check_window(const time_window *window, int64_t now_us)
{
    EXPECT(window->opens_us >= 0 && window->opens_us < DAY_US && window->length_us < DAY_US);
    const int64_t next_us = time_window_next(window, now_us);
    EXPECT(next_us >= now_us && next_us < now_us + DAY_US);
    EXPECT(next_us == now_us || next_us % DAY_US == window->opens_us);
    EXPECT(time_window_next(window, next_us) == next_us);
}

static void check(span input)
{
    /* Some moment between 2023 and 2110. */
    const int64_t now_us = (1700000000 + fuzz_take_byte(&input) * INT64_C(10700003)) * SECOND_US;
    AUTO(char) text = fuzz_text(input);
    cron rule;
    time_window window;
    if (ACCEPTED(cron_parse(text, &rule, ERR), ST_USAGE)) {
        check_cron(&rule, now_us);
    }
    if (time_window_parse(text, &window)) {
        check_window(&window, now_us);
    }
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "a30 3 * * sun", "b*/15 1-5,22 1,15 jan-jun/2 fri-0", "\3770 0 29 2 */7",
               "c22:00-04:30", "d0:00 - 24:00");
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 1000)
