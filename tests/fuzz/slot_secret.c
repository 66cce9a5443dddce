/* The passwords and recovery phrases of key slots. */
#include "base/text.h"
#include "kms/bip39.h"
#include "kms/password.h"
#include "tests/fuzz/fuzz.h"

#define SEVEN "abandon abandon abandon abandon abandon abandon abandon "

static void check_password(span input)
{
    SCOPED(buf) once = {0};
    SCOPED(buf) twice = {0};
    if (ACCEPTED_QUIETLY(password_normalise(input, &once, ERR), ST_USAGE)) {
        EXPECT(once.size <= PASSWORD_MAX_SIZE && text_is_printable(buf_span(&once)));
        EXPECT_OK(password_normalise(buf_span(&once), &twice, ERR));
        EXPECT(span_equal(buf_span(&once), buf_span(&twice)));
        (void)ACCEPTED_QUIETLY(password_check_new(buf_span(&once), ERR), ST_USAGE);
    }
}

static void check_phrase(span input)
{
    AUTO(secret) key = NULL;
    if (ACCEPTED_QUIETLY(bip39_parse(input, &key, ERR), ST_USAGE)) {
        SCOPED(buf) phrase = {0};
        AUTO(secret) again = NULL;
        EXPECT(bip39_count_words(input) == BIP39_PHRASE_WORDS);
        EXPECT_OK(bip39_format(key, &phrase, ERR));
        EXPECT_OK(bip39_parse(buf_span(&phrase), &again, ERR));
        EXPECT(span_equal(secret_span(key), secret_span(again)));
    }
}

static void check(span input)
{
    check_password(input);
    check_phrase(input);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, SEVEN SEVEN SEVEN "abandon abandon art", FUZZ_SECRET "\n" FUZZ_SECRET,
               " cafe\u0301 \ufb01\u00a8\ufdfa\u1100\u1161 \U0001f511" FUZZ_SECRET "\u3000\n");
}

FUZZ_TARGET(.check = check, .seed = seed)
