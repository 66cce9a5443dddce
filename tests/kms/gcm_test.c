/* AES-256-GCM against published vectors, and the wrapping of keys. */
#include "kms/gcm.h"

#include <string.h>

#include "base/encoding.h"
#include "tests/support/check.h"

#define ZEROS_12 "000000000000000000000000"
#define ZEROS_16 ZEROS_12 "00000000"
#define KEY "feffe9928665731c6d6a8f9467308308feffe9928665731c6d6a8f9467308308"
#define NONCE "cafebabefacedbaddecaf888"
#define PLAIN                                                          \
    "d9313225f88406e5a55909c5aff5269a86a7a9531534f7da2e4c303d8a318a72" \
    "1c3c0c95956809532fcf0e2449a6b525b16aedf5aa0de657ba637b39"
#define CIPHER                                                         \
    "522dc1f099567d07f47f37a32a84427d643a8cdcbfe5c0c97598a2bd2555d1aa" \
    "8cb08e48590dbb3da7b08b1056828838c5f61e6393ba7a0abcc9f662"

typedef struct {
    const char *key;
    const char *nonce;
    const char *associated;
    const char *plain;
    const char *sealed;
} vector;

/* Test cases 13 to 16 of McGrew and Viega's specification of GCM. */
static const vector VECTORS[] = {
    {ZEROS_16 ZEROS_16, ZEROS_12, "", "", "530f8afbc74536b9a963b4f1c4cb738b"},
    {ZEROS_16 ZEROS_16, ZEROS_12, "", ZEROS_16,
     "cea7403d4d606b6e074ec5d3baf39d18d0d1c8a799996bf0265b98b5d48ab919"},
    {KEY, NONCE, "", PLAIN "1aafd255", CIPHER "898015adb094dac5d93471bdec1a502270e3cc6c"},
    {KEY, NONCE, "feedfacedeadbeeffeedfacedeadbeefabaddad2", PLAIN,
     CIPHER "76fc6ece0f4e1768cddf8853bb2d551b"},
};

static buf from_hex(const char *hex)
{
    buf bytes = {0};
    CHECK(hex_decode(span_of_text(hex), &bytes));
    return bytes;
}

static void check_vector(gcm *cipher, const vector *known)
{
    SCOPED(buf) key_bytes = from_hex(known->key);
    SCOPED(buf) nonce = from_hex(known->nonce);
    SCOPED(buf) associated = from_hex(known->associated);
    SCOPED(buf) plain = from_hex(known->plain);
    SCOPED(buf) sealed = from_hex(known->sealed);
    AUTO(secret) key = secret_new();
    memcpy(key->bytes, buf_span(&key_bytes).data, KEY_SIZE);
    REQUIRE_OK(gcm_set_key(cipher, key, ERR));

    uint8_t out[128];
    const span context = buf_span(&associated);
    CHECK_OK(gcm_seal(cipher, nonce.data, context, buf_span(&plain), out, ERR));
    CHECK(span_equal(span_of(out, sealed.size), buf_span(&sealed)));

    for (size_t i = 0; i < sealed.size; i++) {
        sealed.data[i] ^= 1;
        CHECK_FAILS(gcm_open(cipher, nonce.data, context, buf_span(&sealed), out, ERR), ST_CORRUPT,
                    "does not authenticate");
        sealed.data[i] ^= 1;
    }
    CHECK_OK(gcm_open(cipher, nonce.data, context, buf_span(&sealed), out, ERR));
    CHECK(span_equal(span_of(out, plain.size), buf_span(&plain)));
    CHECK_FAILS(
        gcm_open(cipher, nonce.data, context, span_of(sealed.data, GCM_TAG_SIZE - 1), out, ERR),
        ST_CORRUPT, "cut short");
}

static void one_context_passes_every_vector(void)
{
    AUTO(gcm) cipher = gcm_new();
    for (size_t i = 0; i < COUNT_OF(VECTORS); i++) {
        check_vector(cipher, &VECTORS[i]);
    }
}

static void wrapped_key_opens_only_as_it_was_wrapped(void)
{
    AUTO(gcm) cipher = gcm_new();
    AUTO(secret) parent = NULL;
    AUTO(secret) key = NULL;
    AUTO(secret) opened = NULL;
    SCOPED(buf) first = {0};
    SCOPED(buf) second = {0};
    const span context = span_of_text("acme");
    REQUIRE_OK(secret_generate(&parent, ERR));
    REQUIRE_OK(secret_generate(&key, ERR));
    REQUIRE_OK(gcm_wrap_key(cipher, parent, context, key, &first, ERR));
    REQUIRE_OK(gcm_wrap_key(cipher, parent, context, key, &second, ERR));
    CHECK(!span_equal(span_of(first.data, GCM_NONCE_SIZE), span_of(second.data, GCM_NONCE_SIZE)));

    const span wrapped = buf_span(&first);
    const span cut = span_of(first.data, first.size - 1);
    CHECK_FAILS(gcm_unwrap_key(cipher, key, context, wrapped, &opened, ERR), ST_CORRUPT,
                "authenticate");
    CHECK_FAILS(gcm_unwrap_key(cipher, parent, span_of_text("acme2"), wrapped, &opened, ERR),
                ST_CORRUPT, "authenticate");
    CHECK_FAILS(gcm_unwrap_key(cipher, parent, context, cut, &opened, ERR), ST_CORRUPT, "59 bytes");
    CHECK(opened == NULL);

    REQUIRE_OK(gcm_unwrap_key(cipher, parent, context, wrapped, &opened, ERR));
    CHECK(span_equal(secret_span(opened), secret_span(key)));
}

TESTS(TEST(one_context_passes_every_vector), TEST(wrapped_key_opens_only_as_it_was_wrapped))
