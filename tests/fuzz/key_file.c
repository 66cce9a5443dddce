/* Root key files, and public keys as PEM. */
#include "kms/key_file.h"

#include "base/encoding.h"
#include "kms/signature.h"
#include "tests/fuzz/fuzz.h"

static void expect_to_read_back(const secret *key, void (*encode)(span, buf *))
{
    SCOPED(buf) text = {0};
    AUTO(secret) again = NULL;
    encode(secret_span(key), &text);
    EXPECT_OK(key_file_parse(buf_span(&text), &again, ERR));
    EXPECT(span_equal(secret_span(again), secret_span(key)));
}

static void check_pem(span input)
{
    public_key key;
    public_key again;
    SCOPED(buf) pem = {0};
    if (ACCEPTED_QUIETLY(public_key_from_pem(input, &key, ERR), ST_USAGE)) {
        EXPECT_OK(public_key_to_pem(&key, &pem, ERR));
        EXPECT_OK(public_key_from_pem(buf_span(&pem), &again, ERR));
        EXPECT(span_equal(span_of(&key, sizeof key), span_of(&again, sizeof again)));
    }
}

static void check(span input)
{
    AUTO(secret) key = NULL;
    if (ACCEPTED_QUIETLY(key_file_parse(input, &key, ERR), ST_USAGE)) {
        EXPECT(input.size != KEY_SIZE || span_equal(secret_span(key), input));
        expect_to_read_back(key, hex_encode);
        expect_to_read_back(key, base64_encode);
    }
    check_pem(input);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "0x000102030405060708090a0b0c0d0e0f:101112131415161718191A1B1C1D1E1F\r\n",
               "\"" FUZZ_SECRET "AAECAwQFBgcICQoLDA0ODxAREhMUA=\"\n",
               FUZZ_SECRET FUZZ_SECRET "1234",
               "-----BEGIN PUBLIC KEY-----\n"
               "MCowBQYDK2VwAyEA" FUZZ_SECRET "AAECAwQFBgcICQoLDA0ODxAREhMUA=\n"
               "-----END PUBLIC KEY-----\n");
    SEED_BYTES(seeds, "\0\1\2\3\4\5\6\7\200\201\202\203\204\205\206\207\377\376" FUZZ_SECRET);
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 400)
