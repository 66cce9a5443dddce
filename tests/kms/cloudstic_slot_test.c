/* Recovery phrases, and what a password slot may cost. */
#include "base/encoding.h"
#include "kms/bip39.h"
#include "kms/profiles/cloudstic/sealer.h"
#include "kms/profiles/cloudstic/slot.h"
#include "tests/support/check.h"

#define ZOO \
    "zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo zoo "

static void the_word_list_is_the_published_one(void)
{
    SCOPED(buf) file = {0};
    for (size_t i = 0; i < BIP39_WORD_COUNT; i++) {
        buf_format(&file, "%s\n", BIP39_WORDS[i]);
    }
    CHECK_TEXT(cs_digest_of(buf_span(&file)).text,
               "2f5eed53a4727b4bf8880d8f3f199efc90e58503646d9ff8eff3a2ed3b24dbda");
}

static void a_phrase_needs_its_words_and_its_checksum(void)
{
    AUTO(secret) key = NULL;
    CHECK_FAILS(bip39_parse(span_of_text(ZOO "zoo zoo"), &key, ERR), ST_USAGE, "checksum");
    CHECK_FAILS(bip39_parse(span_of_text(ZOO "vote"), &key, ERR), ST_USAGE, "has 23 words");
    CHECK_FAILS(bip39_parse(span_of_text(ZOO "zoo vote zoo"), &key, ERR), ST_USAGE, "has 25 words");
    CHECK_FAILS(bip39_parse(span_of_text(ZOO "zooo vote"), &key, ERR), ST_USAGE, "word 23 of");

    SCOPED(buf) hex = {0};
    REQUIRE_OK(bip39_parse(span_of_text(ZOO "ZOO,\n24. vote"), &key, ERR));
    hex_encode(secret_span(key), &hex);
    CHECK_TEXT(buf_text(&hex), "ffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff");
}

static status derive(json_int_t passes, json_int_t memory_kib, json_int_t threads)
{
    AUTO(json_t) slot =
        json_pack("{s:{s:s, s:s, s:I, s:I, s:I}}", "kdf_params", "algorithm", "argon2id", "salt",
                  "c2FsdHNhbHQ=", "time", passes, "memory", memory_kib, "threads", threads);
    AUTO(secret) key = NULL;
    return cs_slot_derive(slot, span_of_text("password"), (cs_cost){64 << 10, 3}, &key, ERR);
}

static void a_slot_cannot_ask_for_more_than_the_caps(void)
{
    CHECK_OK(derive(3, 64, 1));
    CHECK_FAILS(derive(4, 64, 1), ST_REFUSED, "argon2_max_time is 3");
    CHECK_FAILS(derive(3, 65, 1), ST_REFUSED, "argon2_max_memory is 64");
    CHECK_FAILS(derive((INT64_C(1) << 32) + 1, 64, 1), ST_REFUSED, "argon2_max_time");
    CHECK_FAILS(derive(0, 64, 1), ST_REFUSED, "no sound");
    CHECK_FAILS(derive(1, -64, 1), ST_REFUSED, "no sound");
    CHECK_FAILS(derive(1, 64, 9), ST_REFUSED, "no sound");
}

TESTS(TEST(the_word_list_is_the_published_one), TEST(a_phrase_needs_its_words_and_its_checksum),
      TEST(a_slot_cannot_ask_for_more_than_the_caps))
