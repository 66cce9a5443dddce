/* Times, as AWS and HTTP write them. */
#include "base/aws/credentials.h"
#include "base/clock.h"
#include "base/http/call.h"
#include "tests/fuzz/fuzz.h"

static void check_time(int64_t time_us)
{
    /* A time zone can push it just past the years that have four digits. */
    const int64_t last_us = INT64_C(253402300799) * SECOND_US;
    EXPECT(time_us % SECOND_US == 0 && time_us > -last_us && time_us < last_us + 5 * DAY_US);

    int64_t again_us = 0;
    if (time_us >= 0 && time_us <= last_us) {
        EXPECT(aws_time_parse(clock_format(time_us).text, &again_us) && again_us == time_us);
    }
}

static void check(span input)
{
    AUTO(char) text = fuzz_text(input);
    int64_t time_us = 0;
    if (aws_time_parse(text, &time_us)) {
        check_time(time_us);
    }
    SCOPED(http_reply) reply = {0};
    http_fields_add(&reply.headers, "Date", text);
    if (http_reply_time(&reply, &time_us)) {
        check_time(time_us);
    }
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "2024-02-29T23:59:59Z", "9999-12-31T12:00:00.123-05:30",
               "Sun, 06 Nov 1994 08:49:37 GMT");
}

FUZZ_TARGET(.check = check, .seed = seed)
