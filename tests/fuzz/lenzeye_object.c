/* Lenzeye's objects. An input is a piece size, lines for the key version and the HMAC, and a body.
 */
#include "kms/profiles/lenzeye/format.h"
#include "kms/recoder.h"
#include "tests/fuzz/fuzz.h"

static char VERSION[] = "66687aadf862bd776c8fc18b8e9f8e20089714856ee233b3902a591d0d5f2925";
static char HMAC_FIELD[] = "hmac";
static secret MATERIAL;
static const data_key KEY = {.alias = VERSION, .material = &MATERIAL};
static const lenzeye_layout LAYOUT = {
    .kinds = {{true, .counter = COUNTER_FROM_IV}, {true, .counter = COUNTER_FROM_ZERO}},
    .hmac_field = HMAC_FIELD,
};

/* Appends the result to out, and its HMAC to hmac if that goes into the metadata. */
static status recode(recoding job, span in, size_t step, buf *out, buf *hmac)
{
    const lenzeye_format objects = lenzeye_format_of(&LAYOUT);
    AUTO(recoder) coder = recoder_new(&objects.base);
    forecast result;
    job.item.size = in.size;
    PASS(recoder_start(coder, &job, &result, ERR));
    if (result.needs_rehearsal) {
        PASS(recoder_feed(coder, in, true, sink_to_nowhere(), ERR));
        buf_append_text(hmac, attribute_value(recoder_rewind(coder), HMAC_FIELD));
    }
    while (in.size > step) {
        PASS(recoder_feed(coder, span_take(&in, step), false, sink_to_buf(out), ERR));
    }
    PASS(recoder_feed(coder, in, true, sink_to_buf(out), ERR));
    EXPECT(out->size == result.size);
    return ST_OK;
}

static void check(span input)
{
    const size_t step = (size_t)fuzz_take_byte(&input) + 1;
    AUTO(char) version = fuzz_take_line(&input);
    AUTO(char) hmac = fuzz_take_line(&input);
    attribute fields[] = {{LENZEYE_KEY_FIELD, version}, {HMAC_FIELD, hmac}};
    const item_view view = {.attributes = {fields, hmac[0] != '\0' ? 2 : 1}, .head = input};

    const lenzeye_format objects = lenzeye_format_of(&LAYOUT);
    key_claim claim = {0};
    const head_verdict verdict = objects.base.identify(&objects.base, &view, &claim);
    EXPECT(verdict == HEAD_SEALED ? claim.alias.size == sizeof VERSION - 1 : claim.problem != NULL);

    /* No seed is authentic, so nothing that comes of one is. */
    SCOPED(buf) plain = {0};
    EXPECT(
        !ACCEPTED(recode((recoding){view, .from = &KEY}, input, step, &plain, NULL), ST_CORRUPT));

    SCOPED(buf) sealed = {0};
    SCOPED(buf) new_hmac = {0};
    buf_truncate(&plain, 0);
    EXPECT_OK(recode((recoding){view, .to = &KEY}, input, step, &sealed, &new_hmac));
    fields[1].value = buf_text(&new_hmac);
    EXPECT_OK(recode((recoding){view, .from = &KEY}, buf_span(&sealed), step, &plain, NULL));
    EXPECT(span_equal(buf_span(&plain), input));
}

static void seed(fuzz_seeds *seeds)
{
    static const char BODY[] =
        "an IV, 16 bytes.then a ciphertext, and a trailer of thirty-two bytes";
    AUTO(char) with_trailer = string_format("\x20%s\n\n%s", VERSION, BODY);
    AUTO(char) with_field = string_format("\x07%s\n%s\n%s", VERSION, VERSION, BODY);
    SEED_TEXTS(seeds, with_trailer, with_field, "\x01\n\nshort");
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 500)
