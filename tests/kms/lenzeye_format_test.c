#include <string.h>

#include "base/encoding.h"
#include "kms/profiles/lenzeye/format.h"
#include "kms/recoder.h"
#include "tests/support/check.h"

/* Made by tests/e2e/lenzeye_peer.py. The IV ends in 0xff, so the counter carries into its start. */
#define KNOWN_PLAINTEXT "over one block of plaintext"
#define KNOWN_VERSION "630dcd2966c4336691125448bbb25b4ff412a49c732db2c8abc1b8581bd710dd"
#define KNOWN_WITH_TRAILER                                                                         \
    "f0f1f2f3f4f5f6f7ffffffffffffffffde77a1449cb23056d8eb2ec9acb18a5b28a0ed71b26e313b5fd3b0908d41" \
    "97edc70f555d6ffa07a955bb9fc444af90639677f12d4d97e210318a6b"
#define KNOWN_WITHOUT_TRAILER \
    "f0f1f2f3f4f5f6f7ffffffffffffffffb47adfc070beac9a4ebf75b48b800e8a1778e6a3dee9b1f8755a4f"
#define KNOWN_HMAC "hrLl8VE1H+4YP7LlyM7UGn/i8BPOYP3e1l8sdmmTHWw="

typedef struct {
    lenzeye_layout layout;
    lenzeye_format objects;
    secret material[2];
    data_key old_key;
    data_key new_key;

    /* The object at hand, and what the last recoding made of it. */
    const char *name;
    buf body;
    attribute fields[3];
    size_t field_count;
    buf out;
    buf new_hmac;
    bool has_ended;
} bench;

static void bench_clear(bench *self)
{
    lenzeye_layout_clear(&self->layout);
    buf_clear(&self->body);
    buf_clear(&self->out);
    buf_clear(&self->new_hmac);
}

static void bench_init(bench *self, hmac_place place)
{
    static char old_version[] = KNOWN_VERSION;
    static char new_version[] = "the new key's version";
    self->layout = (lenzeye_layout){
        .kinds = {{true, COUNTER_FROM_IV, string_copy("ann"), .sample_name = "sample"},
                  {true, COUNTER_FROM_ZERO, string_copy("ann"), .sample_name = "sample"}},
        .hmac_field = string_copy("hmac"),
        .encoding = HMAC_AS_BASE64,
    };
    self->objects = lenzeye_format_of(&self->layout);
    for (size_t i = 0; i < sizeof self->material; i++) {
        self->material[i / KEY_SIZE].bytes[i % KEY_SIZE] = (uint8_t)i;
    }
    self->old_key = (data_key){.alias = old_version, .material = &self->material[0]};
    self->new_key = (data_key){.alias = new_version, .material = &self->material[1]};

    const bool has_trailer = place == HMAC_IN_TRAILER;
    self->name = "photo";
    CHECK(hex_decode(span_of_text(has_trailer ? KNOWN_WITH_TRAILER : KNOWN_WITHOUT_TRAILER),
                     &self->body));
    self->fields[0] = (attribute){LENZEYE_KEY_FIELD, KNOWN_VERSION};
    self->fields[1] = (attribute){"hmac", KNOWN_HMAC};
    self->field_count = has_trailer ? 1 : 2;
}

static status collect(void *context, span bytes, bool last, error *err)
{
    (void)err;
    bench *self = context;
    CHECK(!self->has_ended);
    self->has_ended = last;
    buf_append(&self->out, bytes);
    return ST_OK;
}

static status feed_body(bench *self, recoder *coder, size_t step)
{
    span rest = buf_span(&self->body);
    buf_truncate(&self->out, 0);
    self->has_ended = false;
    while (rest.size >= step) {
        PASS(recoder_feed(coder, span_take(&rest, step), false, (sink){collect, self}, ERR));
    }
    return recoder_feed(coder, rest, true, (sink){collect, self}, ERR);
}

/* Does as a source would, in pieces of step bytes. */
static status recode(bench *self, const data_key *from, const data_key *to, size_t step)
{
    AUTO(recoder) coder = recoder_new(&self->objects.base);
    const item_view view = {
        "ann", self->name, self->body.size, {self->fields, self->field_count}, NO_SPAN};
    forecast result;
    PASS(recoder_start(coder, &(recoding){view, from, .to = to}, &result, ERR));
    if (result.needs_rehearsal) {
        PASS(feed_body(self, coder, step));
        result.attributes = recoder_rewind(coder);
        buf_truncate(&self->new_hmac, 0);
        buf_append_text(&self->new_hmac, attribute_value(result.attributes, "hmac"));
    }
    PASS(feed_body(self, coder, step));
    CHECK(self->has_ended && self->out.size == result.size);
    CHECK(text_equal(attribute_value(result.attributes, LENZEYE_KEY_FIELD),
                     to != NULL ? to->alias : NULL));
    return ST_OK;
}

static void rewrite(bench *self, size_t step)
{
    CHECK_OK(recode(self, &self->old_key, &self->new_key, step));
    buf_truncate(&self->body, 0);
    buf_append(&self->body, buf_span(&self->out));
    self->fields[1].value = buf_text(&self->new_hmac);
}

/* Whether it authenticates is checked; whether it is the plaintext is the answer. */
static bool reads_right(bench *self, const data_key *key, size_t step)
{
    CHECK_OK(recode(self, key, NULL, step));
    return span_equal(buf_span(&self->out), span_of_text(KNOWN_PLAINTEXT));
}

static void swap_counters(bench *self)
{
    self->layout.kinds[HMAC_IN_TRAILER].counter = COUNTER_FROM_ZERO;
    self->layout.kinds[HMAC_IN_METADATA].counter = COUNTER_FROM_IV;
}

static void opens_and_rewrites_in_pieces_of_any_size(void)
{
    for (hmac_place place = 0; place < HMAC_PLACE_COUNT; place++) {
        for (size_t step = 1; step < 80; step++) {
            SCOPED(bench) self = {0};
            bench_init(&self, place);
            CHECK(reads_right(&self, &self.old_key, step));
            rewrite(&self, step);
            CHECK(reads_right(&self, &self.new_key, step));
            CHECK_FAILS(recode(&self, &self.old_key, NULL, step), ST_CORRUPT, "not authenticate");
        }
    }
}

static void the_counter_mode_matters_only_before_a_rewrite_and_for_the_sample(void)
{
    for (hmac_place place = 0; place < HMAC_PLACE_COUNT; place++) {
        SCOPED(bench) original = {0};
        SCOPED(bench) rewritten = {0};
        SCOPED(bench) sample = {0};
        bench_init(&original, place);
        bench_init(&rewritten, place);
        bench_init(&sample, place);
        sample.name = "sample";
        rewrite(&rewritten, SIZE_MAX);
        rewrite(&sample, SIZE_MAX);
        CHECK(reads_right(&sample, &sample.new_key, SIZE_MAX));

        swap_counters(&original);
        swap_counters(&rewritten);
        swap_counters(&sample);
        CHECK(!reads_right(&original, &original.old_key, SIZE_MAX));
        CHECK(reads_right(&rewritten, &rewritten.new_key, SIZE_MAX));
        CHECK(!reads_right(&sample, &sample.new_key, SIZE_MAX));
    }
}

static void no_damaged_object_comes_to_an_end(void)
{
    for (hmac_place place = 0; place < HMAC_PLACE_COUNT; place++) {
        SCOPED(bench) self = {0};
        bench_init(&self, place);
        while (self.body.size > 0) {
            self.body.data[self.body.size - 1] ^= 1;
            CHECK_FAILS(recode(&self, &self.old_key, &self.new_key, 7), ST_CORRUPT, "");
            CHECK(!self.has_ended);
            buf_truncate(&self.body, self.body.size - 1);
            CHECK_FAILS(recode(&self, &self.old_key, NULL, SIZE_MAX), ST_CORRUPT, "");
            CHECK(!self.has_ended && self.out.size == 0);
        }
    }
}

static void a_second_feeding_must_be_the_same(void)
{
    SCOPED(bench) self = {0};
    bench_init(&self, HMAC_IN_METADATA);
    AUTO(recoder) coder = recoder_new(&self.objects.base);
    const recoding job = {.item.attributes = {self.fields, 2}, .to = &self.new_key};
    forecast result;
    REQUIRE_OK(recoder_start(coder, &job, &result, ERR));
    REQUIRE_OK(feed_body(&self, coder, SIZE_MAX));
    recoder_rewind(coder);
    self.body.data[20] ^= 1;
    CHECK_FAILS(feed_body(&self, coder, SIZE_MAX), ST_CORRUPT, "came out differently");
    CHECK(!self.has_ended);
}

static void metadata_that_would_go_stale_stops_a_rewrite(void)
{
    static const char *const REPEATS[] = {"F0F1F2F3F4F5F6F7FFFFFFFFFFFFFFFF",
                                          "8PHy8_T19vf__________w", KNOWN_HMAC,
                                          "sha256:" KNOWN_VERSION};
    SCOPED(bench) self = {0};
    bench_init(&self, HMAC_IN_METADATA);
    self.field_count = 3;
    for (size_t i = 0; i < COUNT_OF(REPEATS); i++) {
        self.fields[2] = (attribute){"extra", REPEATS[i]};
        CHECK(reads_right(&self, &self.old_key, SIZE_MAX));
        CHECK_FAILS(recode(&self, &self.old_key, &self.new_key, SIZE_MAX), ST_CORRUPT,
                    "field extra repeats");
    }
    self.fields[2].value = "holiday.jpg";
    CHECK_OK(recode(&self, &self.old_key, &self.new_key, SIZE_MAX));
}

TESTS(TEST(opens_and_rewrites_in_pieces_of_any_size),
      TEST(the_counter_mode_matters_only_before_a_rewrite_and_for_the_sample),
      TEST(no_damaged_object_comes_to_an_end), TEST(a_second_feeding_must_be_the_same),
      TEST(metadata_that_would_go_stale_stops_a_rewrite))
