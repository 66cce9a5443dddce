/* The texts that a row of ascetic-ddd's tables could have as its associated data. */
#include <string.h>

#include "base/text.h"
#include "kms/profiles/ascetic/aad.h"
#include "tests/fuzz/fuzz.h"

static void check(span input)
{
    AUTO(char) tenant = fuzz_take_line(&input);
    AUTO(char) type = fuzz_take_line(&input);
    AUTO(char) id = fuzz_text(input);
    SCOPED(names) candidates = {0};
    if (!ACCEPTED(aad_candidates(&(stream_ref){tenant, type, id}, &candidates, ERR), ST_CORRUPT)) {
        return;
    }
    const size_t count = candidates.count;
    EXPECT(count >= 2 && text_starts_with(candidates.at[count - 1], "StreamId(tenantId="));
    for (size_t i = 0; i + 1 < count; i++) {
        EXPECT(text_is_printable(span_of_text(candidates.at[i])));
    }
    names_sort(&candidates);
    EXPECT(candidates.count == count);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "acme\nsales.Order\n\"order-1\"", "7\nInvoice\n-1001",
               "o'brien\nT\n\"7260ae82-021e-4f32-b9ba-36e39df7d294\"",
               "\xf0\x9f\xab\xa8\xc2\xa0\nT\n\"a\\tb\\\\ \\\"' \\ud83e\\udee9\"",
               "a\nT\n{\"a\": 1}");
}

FUZZ_TARGET(.check = check, .seed = seed)
