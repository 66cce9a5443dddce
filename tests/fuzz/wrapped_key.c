/* Keys as the database holds them: under a parent, and in a provider's envelope. */
#include "base/text.h"
#include "kms/gcm.h"
#include "kms/root_envelope.h"
#include "tests/fuzz/fuzz.h"

#define CONTEXT span_of_text("dek acme")

static const secret PARENT = {{1}};
static const secret CHILD = {{2}};
static gcm *cipher;

static bool opens(span context, span wrapped)
{
    AUTO(secret) key = NULL;
    if (!ACCEPTED(gcm_unwrap_key(cipher, &PARENT, context, wrapped, &key, ERR), ST_CORRUPT)) {
        EXPECT(key == NULL);
        return false;
    }
    EXPECT(span_equal(secret_span(key), secret_span(&CHILD)));
    return true;
}

/* With the input as the context, and as a list of bits to flip. */
static void check_changes(span input)
{
    SCOPED(buf) wrapped = {0};
    EXPECT_OK(gcm_wrap_key(cipher, &PARENT, input, &CHILD, &wrapped, ERR));
    EXPECT(opens(input, buf_span(&wrapped)));
    EXPECT(opens(CONTEXT, buf_span(&wrapped)) == span_equal(input, CONTEXT));

    SCOPED(buf) changed = {0};
    buf_append(&changed, buf_span(&wrapped));
    for (size_t i = 0; i < input.size; i++) {
        changed.data[input.data[i] % changed.size] ^= (uint8_t)(1U << i % 8);
    }
    EXPECT(opens(input, buf_span(&changed)) == span_equal(buf_span(&changed), buf_span(&wrapped)));
}

static void check_envelope(span input)
{
    root_envelope envelope;
    if (ACCEPTED(envelope_read(input, "transit", 3, &envelope, ERR), ST_CORRUPT)) {
        SCOPED(buf) again = {0};
        envelope_begin("transit", envelope.facts, 3, &again);
        EXPECT(span_equal(buf_span(&again), envelope.header));
        buf_append(&again, envelope.sealed);
        EXPECT(span_equal(buf_span(&again), input));
    }
}

static void check(span input)
{
    EXPECT(!opens(CONTEXT, input) || input.size == GCM_NONCE_SIZE + KEY_SIZE + GCM_TAG_SIZE);
    check_changes(input);
    check_envelope(input);
}

static void seed(fuzz_seeds *seeds)
{
    SCOPED(buf) wrapped = {0};
    cipher = gcm_new();
    EXPECT_OK(gcm_wrap_key(cipher, &PARENT, CONTEXT, &CHILD, &wrapped, ERR));
    fuzz_seed(seeds, buf_span(&wrapped));
    SEED_BYTES(seeds, "KTRE\1transit\0https://vault\0\0keys\0vault:v1:AAAA");
}

FUZZ_TARGET(.check = check, .seed = seed)
