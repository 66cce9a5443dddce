/* The progress bar's line. */
#include "worker/progress.h"

#include <string.h>

#include "tests/support/check.h"

#define MIB (INT64_C(1) << 20)

static void check_line(progress_state state, amount rate, size_t width, const char *wanted)
{
    SCOPED(buf) line = {0};
    progress_format(&state, rate, width, &line);
    CHECK_TEXT(buf_text(&line), wanted);
}

static void shows_share_rate_and_time_left(void)
{
    check_line((progress_state){"job 7", {500, 100 * MIB}, {2000, 400 * MIB}, true},
               (amount){10, 2 * MIB}, 79,
               "job 7 [########......................]  25% 500/2,000  2.0 MiB/s  2m 31s left");
    check_line((progress_state){"scan", {500, 0}, {1000, 400 * MIB}, true}, (amount){50, 0}, 79,
               "scan [###############...............]  50% 500/1,000  50/s  11s left");
}

static void promises_nothing_that_it_cannot_know(void)
{
    check_line((progress_state){.title = "queued"}, (amount){0}, 79, "queued");
    check_line((progress_state){"scan", {0, 0}, {10, 0}, true}, (amount){0}, 79,
               "scan [..............................]   0% 0/10");
    check_line((progress_state){"scan", {9, 0}, {10, 0}, false}, (amount){3, 0}, 79,
               "scan  9/10+  3/s  still listing");
}

static void narrow_line_keeps_the_time_left(void)
{
    const progress_state state = {"job 7", {500, 100 * MIB}, {2000, 400 * MIB}, true};
    check_line(state, (amount){10, 2 * MIB}, 50, "job 7  25% 500/2,000  2.0 MiB/s  2m 31s left");
    check_line(state, (amount){10, 2 * MIB}, 39, "job 7  25%  2.0 MiB/s  2m 31s left");
}

static void never_outgrows_its_width(void)
{
    const progress_state states[] = {
        {"job 123456 (ahead): rewrite",
         {INT64_MAX / 2, INT64_MAX / 2},
         {INT64_MAX, INT64_MAX},
         true},
        {"more done than listed", {20, 2000}, {10, 1000}, true},
    };
    for (size_t i = 0; i < COUNT_OF(states); i++) {
        for (size_t width = 0; width < 200; width++) {
            SCOPED(buf) line = {0};
            progress_format(&states[i], (amount){1, 1}, width, &line);
            CHECK(line.size <= width && strstr(buf_text(&line), "200%") == NULL);
        }
    }
}

TESTS(TEST(shows_share_rate_and_time_left), TEST(promises_nothing_that_it_cannot_know),
      TEST(narrow_line_keeps_the_time_left), TEST(never_outgrows_its_width))
