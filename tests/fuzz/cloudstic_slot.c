/* Cloudstic's key slots, and the recovery phrases that open them. */
#include "kms/bip39.h"
#include "kms/profiles/cloudstic/slot.h"
#include "tests/fuzz/fuzz.h"

#define SEVEN "abandon abandon abandon abandon abandon abandon abandon "

static void check(span input)
{
    AUTO(secret) entropy = NULL;
    const bool is_phrase = ACCEPTED_QUIETLY(bip39_parse(input, &entropy, ERR), ST_USAGE);
    EXPECT(is_phrase == (entropy != NULL));

    AUTO(json_t) slot = cs_slot_parse(input);
    AUTO(char) name = cs_slot_name(slot);
    EXPECT(json_is_object(slot) || text_equal(name, "-"));

    const cs_cost most = {.memory_bytes = 16 << 10, .passes = 1};
    AUTO(secret) key = NULL;
    if (ACCEPTED_QUIETLY(cs_slot_derive(slot, span_of_text(FUZZ_SECRET), most, &key, ERR),
                         ST_REFUSED)) {
        const json_t *params = json_object_get(slot, "kdf_params");
        EXPECT(json_get_number(params, "memory") <= 16 && json_get_number(params, "time") == 1);

        AUTO(secret) master = NULL;
        EXPECT_OK(cs_slot_unwrap(slot, key, &master, ERR));
        EXPECT(master == NULL);
    }
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(
        seeds, SEVEN SEVEN SEVEN "abandon abandon art", "1. Zoo, 2. " FUZZ_SECRET,
        "{\"slot_type\":\"password\",\"label\":\"default\",\"wrapped_key\":\"AQAAAAAAAAAAAAAA"
        "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA==\",\"kdf_params"
        "\":{\"algorithm\":\"argon2id\",\"salt\":\"c2FsdHNhbHQ=\",\"time\":1,\"memory\":8,"
        "\"threads\":1}}");
}

FUZZ_TARGET(.check = check, .seed = seed)
