/* The layout in [lenzeye]. An input is lines of keys and values in turn. */
#include <string.h>

#include "kms/profiles/lenzeye/layout.h"
#include "tests/fuzz/fuzz.h"

#define DIGEST "66687aadf862bd776c8fc18b8e9f8e20089714856ee233b3902a591d0d5f2925"

static void check(span input)
{
    AUTO(settings) section = settings_new("keyturn.ini", 1, "lenzeye", "");
    while (input.size > 0) {
        AUTO(char) key = fuzz_take_line(&input);
        AUTO(char) value = fuzz_take_line(&input);
        if (settings_get(section, key, NULL) == NULL) {
            EXPECT_OK(settings_add(section, key, value, 2, ERR));
        }
    }
    SCOPED(lenzeye_layout) layout = {0};
    if (!ACCEPTED(lenzeye_layout_read(section, &layout, ERR), ST_USAGE)) {
        return;
    }

    /* The field's name goes into a header. */
    EXPECT(layout.kinds[HMAC_IN_METADATA].is_used == (layout.hmac_field != NULL));
    EXPECT(layout.hmac_field == NULL || strpbrk(layout.hmac_field, ": \t\rABCXYZ") == NULL);
    for (const object_kind *kind = layout.kinds; kind < layout.kinds + HMAC_PLACE_COUNT; kind++) {
        EXPECT(kind->sample_tenant == NULL ||
               (kind->is_used && kind->sample_name[0] != '\0' && kind->sample_digest.size == 32));
    }
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds,
               "hmac_place\ntrailer\ntrailer_counter\niv\ntrailer_sample\na@b.c/d/e\n"
               "trailer_sample_sha256\n" DIGEST,
               "hmac_place\nboth\ntrailer_counter\niv\nmetadata_counter\nblock\n"
               "hmac_name\nX-Amz-Meta-Hmac\nhmac_encoding\nbase64url");
}

FUZZ_TARGET(.check = check, .seed = seed)
