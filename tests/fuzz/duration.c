/* Durations, sizes and numbers, as the config and the flags give them. */
#include <inttypes.h>
#include <string.h>

#include "base/clock.h"
#include "base/text.h"
#include "tests/fuzz/fuzz.h"

static void check_duration(const char *text)
{
    int64_t duration_us = 0;
    if (!duration_parse(text, &duration_us)) {
        return;
    }
    EXPECT(duration_us >= 0 && duration_us <= DAY_US * 366 * 100);

    AUTO(char) exact = string_format("%" PRId64 "ms", duration_us / MILLISECOND_US);
    int64_t again_us = 0;
    EXPECT(duration_parse(exact, &again_us) && again_us == duration_us);

    /* What is shown drops small units, so it is less, but never by half. */
    EXPECT(duration_parse(duration_format(duration_us).text, &again_us));
    EXPECT(again_us <= duration_us && again_us >= duration_us / 2);
}

static void check_size(const char *text)
{
    int64_t bytes = 0;
    const bool is_size = text_to_bytes(text, &bytes);
    EXPECT(!is_size || bytes >= 0);

    int64_t number = 0;
    if (text_to_number(text, &number)) {
        AUTO(char) again = string_format("%0*" PRId64, (int)strlen(text), number);
        EXPECT(strcmp(again, text) == 0);
        EXPECT(number >= INT64_C(1) << 53 || (is_size && bytes == number));
    }
}

static void check(span input)
{
    AUTO(char) text = fuzz_text(input);
    check_duration(text);
    check_size(text);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "0", "35d", "1h30m", "2w 3d 850ms", "5228w", "4096", "64KiB", "1.5 GB");
}

FUZZ_TARGET(.check = check, .seed = seed)
