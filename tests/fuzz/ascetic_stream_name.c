/* The names of ascetic-ddd's streams, as --key gives them. */
#include <string.h>

#include "kms/profiles/ascetic/stream_name.h"
#include "tests/fuzz/fuzz.h"

static void check(span input)
{
    AUTO(char) text = fuzz_text(input);
    SCOPED(buf) type = {0};
    SCOPED(buf) again = {0};
    const char *id = NULL;
    if (stream_name_parse(text, &type, &id)) {
        stream_name_format(buf_text(&type), id, &again);
        EXPECT(strcmp(buf_text(&again), text) == 0);
    }

    /* Any text can be a type. */
    buf_truncate(&type, 0);
    buf_truncate(&again, 0);
    stream_name_format(text, "\"a/%\"", &again);
    EXPECT(stream_name_parse(buf_text(&again), &type, &id));
    EXPECT(strcmp(buf_text(&type), text) == 0 && strcmp(id, "\"a/%\"") == 0);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "sales.Order/\"order-1\"", "a%2Fb%25/-1001", "T/{\"a\": [1.5, \"\\t\"]}",
               "/0");
}

FUZZ_TARGET(.check = check, .seed = seed)
