/* keyturn's object format. */
#include "kms/native/format.h"
#include "kms/recoder.h"
#include "tests/fuzz/fuzz.h"

#define KNOWN span_of_text("the only plaintext that the seeds hold")

enum {
    FIRST_SEGMENT_SIZE = 65480
};

static secret material = {{1}};
static char tenant[] = "acme";
static const data_key KEY = {.tenant = tenant, .id = {{7}}, .material = &material};
static recoder *coder;

static status recode(stream_direction direction, span bytes, size_t piece_size, buf *out)
{
    const recoding job = {
        .item = {tenant, "name", bytes.size, .head = bytes},
        .from = direction == STREAM_OPEN ? &KEY : NULL,
        .to = direction == STREAM_SEAL ? &KEY : NULL,
    };
    forecast result = {0};
    PASS(recoder_start(coder, &job, &result, ERR));
    do {
        const span piece = span_take(&bytes, piece_size);
        PASS(recoder_feed(coder, piece, bytes.size == 0, sink_to_buf(out), ERR));
    } while (bytes.size > 0);
    EXPECT(out->size == result.size);
    return ST_OK;
}

static void check_as_object(span input)
{
    const item_view view = {tenant, "name", input.size, .head = input};
    key_claim claim = {0};
    const head_verdict verdict = NATIVE_FORMAT.identify(&NATIVE_FORMAT, &view, &claim);
    EXPECT(verdict == HEAD_SEALED || claim.problem != NULL);

    SCOPED(buf) plain = {0};
    if (ACCEPTED(recode(STREAM_OPEN, input, SIZE_MAX, &plain), ST_CORRUPT)) {
        EXPECT(verdict == HEAD_SEALED && span_equal(key_id_span(&claim.id), key_id_span(&KEY.id)));
        EXPECT(span_equal(buf_span(&plain), KNOWN));
    } else {
        EXPECT(plain.size == 0);
    }
}

/* Flips a bit, cuts it or extends it, counting from its start or from its end. */
static void damage(span choices, buf *sealed)
{
    const unsigned how = fuzz_take_byte(&choices);
    const size_t distance = fuzz_take_byte(&choices) % sealed->size;
    const size_t place = how % 2 == 0 ? distance : sealed->size - 1 - distance;
    if (how % 3 == 0) {
        sealed->data[place] ^= (uint8_t)(1U << how / 32);
    } else if (how % 3 == 1) {
        buf_truncate(sealed, place);
    } else {
        buf_append_byte(sealed, (uint8_t)distance);
    }
}

/* Every other plaintext ends near the end of the first segment. */
static void check_as_plaintext(span input)
{
    span choices = input;
    const bool is_long = fuzz_take_byte(&choices) % 2 == 1;
    const size_t piece_size = (1 + (size_t)fuzz_take_byte(&choices)) * (is_long ? 257 : 1);
    SCOPED(buf) plain = {0};
    buf_format(&plain, "%*s", is_long ? FIRST_SEGMENT_SIZE - 8 : 0, "");
    buf_append(&plain, input);

    SCOPED(buf) sealed = {0};
    SCOPED(buf) opened = {0};
    EXPECT_OK(recode(STREAM_SEAL, buf_span(&plain), piece_size, &sealed));
    EXPECT_OK(recode(STREAM_OPEN, buf_span(&sealed), piece_size, &opened));
    EXPECT(span_equal(buf_span(&opened), buf_span(&plain)));

    damage(choices, &sealed);
    buf_clear(&opened);
    EXPECT(recode(STREAM_OPEN, buf_span(&sealed), piece_size, &opened) == ST_CORRUPT);
    EXPECT(span_starts_with(buf_span(&plain), buf_span(&opened)));
}

static void check(span input)
{
    if (input.size > 0) {
        check_as_object(input);
    }
    check_as_plaintext(input);
}

static void seed(fuzz_seeds *seeds)
{
    SCOPED(buf) sealed = {0};
    coder = recoder_new(&NATIVE_FORMAT);
    EXPECT_OK(recode(STREAM_SEAL, KNOWN, SIZE_MAX, &sealed));
    fuzz_seed(seeds, buf_span(&sealed));
    SEED_TEXTS(seeds, "0123 short", "11234567", "1\377\1\020 a byte", "KTRN\2");
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 500)
