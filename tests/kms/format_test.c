/* The object format, through the recoder that all callers use. */
#include "kms/native/format.h"

#include <string.h>

#include "base/encoding.h"
#include "kms/recoder.h"
#include "tests/support/check.h"

enum {
    OBJECT_HEADER = 21,
    HEADERS = OBJECT_HEADER + 40,
    TAG = 16,
    SEGMENT = 65536,

    /* Plaintext in the first segment, and in each later one. */
    FIRST_PLAIN = SEGMENT - 40 - TAG,
    LATER_PLAIN = SEGMENT - TAG,
    THREE_PLAIN = FIRST_PLAIN + 2 * LATER_PLAIN,
};

static const size_t EDGES[] = {1, FIRST_PLAIN, FIRST_PLAIN + LATER_PLAIN, THREE_PLAIN};

/* Its bytes count up from first, and its id from 0xa0. */
static data_key *key_new(const char *tenant, uint8_t first)
{
    data_key *key = memory_new(1, sizeof *key);
    *key = (data_key){.tenant = string_copy(tenant), .material = secret_new()};
    for (size_t i = 0; i < KEY_SIZE; i++) {
        key->material->bytes[i] = (uint8_t)(first + i);
        key->id.bytes[i % KEY_ID_SIZE] = (uint8_t)(0xa0 + i % KEY_ID_SIZE);
    }
    return key;
}

/* One recoder serves a whole test, so each item also shows that the last one left nothing in it. */
typedef struct {
    recoder *coder;
    data_key *key;
    buf plain;
    buf sealed;

    forecast expected;
    buf out;
    size_t endings; /* writes with last */
} bench;

static void bench_clear(bench *self)
{
    recoder_free(self->coder);
    data_key_free(self->key);
    buf_clear(&self->plain);
    buf_clear(&self->sealed);
    buf_clear(&self->out);
}

static status collect(void *context, span bytes, bool last, error *err)
{
    (void)err;
    bench *self = context;
    CHECK(self->endings == 0);
    self->endings += last;
    buf_append(&self->out, bytes);
    return ST_OK;
}

/* Feeds first bytes, then pieces of step bytes. If step divides the rest, the last piece is empty.
 */
static status recode(bench *self, const data_key *from, const data_key *to, span in, size_t first,
                     size_t step)
{
    const sink out = {collect, self};
    buf_truncate(&self->out, 0);
    self->endings = 0;
    const recoding job = {.item.size = in.size, .from = from, .to = to};
    PASS(recoder_start(self->coder, &job, &self->expected, ERR));
    PASS(recoder_feed(self->coder, span_take(&in, first), false, out, ERR));
    while (in.size >= step) {
        PASS(recoder_feed(self->coder, span_take(&in, step), false, out, ERR));
    }
    PASS(recoder_feed(self->coder, in, true, out, ERR));
    CHECK_NUMBER(self->endings, 1);
    return ST_OK;
}

static void keep_as_sealed(bench *self)
{
    buf_truncate(&self->sealed, 0);
    buf_append(&self->sealed, buf_span(&self->out));
}

static bench bench_with(size_t size)
{
    bench self = {.coder = recoder_new(&NATIVE_FORMAT), .key = key_new("Zoë", 0)};
    test_bytes(size, size, &self.plain);
    CHECK_OK(recode(&self, NULL, self.key, buf_span(&self.plain), 0, SIZE_MAX));
    keep_as_sealed(&self);
    return self;
}

static bool opens(bench *self, size_t first, size_t step)
{
    return recode(self, self->key, NULL, buf_span(&self->sealed), first, step) == ST_OK &&
           span_equal(buf_span(&self->out), buf_span(&self->plain));
}

/* Nothing but true plaintext may come out before the refusal, and the end never. */
static bool is_refused(bench *self, span bytes)
{
    return recode(self, self->key, NULL, bytes, 0, SIZE_MAX) == ST_CORRUPT && self->endings == 0 &&
           span_starts_with(buf_span(&self->plain), buf_span(&self->out));
}

static void check_known_answer(const char *hex, const char *plain)
{
    SCOPED(bench) self = bench_with(0);
    SCOPED(buf) sealed = {0};
    REQUIRE(hex_decode(span_of_text(hex), &sealed));
    CHECK_OK(recode(&self, self.key, NULL, buf_span(&sealed), 0, SIZE_MAX));
    CHECK_TEXT(buf_text(&self.out), plain);
}

/* Made by Tink 1.16 for Python, through tests/e2e/tink_peer.py. */
static void opens_what_tink_sealed(void)
{
    check_known_answer("4b54524e01a0a1a2a3a4a5a6a7a8a9aaabacadaeaf28eaef053e0feab40db364d9331509de"
                       "87061285cb754ec6d15106deedd705d1f20bd6971d33fdcb61b9cd463b50b418de392662b1"
                       "f14822ac2892caf1c8958e2e8e00f7",
                       "made by Tink");
    check_known_answer("4b54524e01a0a1a2a3a4a5a6a7a8a9aaabacadaeaf28621935a633df500a62f8e332f3e7d7"
                       "a040de2bf823e1bdac2e63e4b6f39265a5d9564091d3ce776e3b72301988a4033229e70e76"
                       "3845a6",
                       "");
}

static uint64_t plain_size(uint64_t sealed_size)
{
    return NATIVE_FORMAT.plain_size(&NATIVE_FORMAT, &(recoding){.item.size = sealed_size});
}

static void sizes_are_exact_at_every_edge(void)
{
    for (size_t edge = 0; edge < COUNT_OF(EDGES); edge++) {
        for (size_t size = EDGES[edge] - 1; size <= EDGES[edge] + 1; size++) {
            SCOPED(bench) self = bench_with(size);
            const size_t segments = edge == 0 ? 1 : edge + (size > EDGES[edge]);
            CHECK_NUMBER(self.sealed.size, HEADERS + size + segments * TAG);
            CHECK_NUMBER(self.expected.size, self.sealed.size);
            CHECK(opens(&self, 0, SIZE_MAX));
            CHECK_NUMBER(self.expected.size, size);
        }
    }
    const uint64_t huge = UINT64_C(5) << 40;
    CHECK_NUMBER(plain_size(NATIVE_FORMAT.sealed_size(&NATIVE_FORMAT, &(recoding){0}, huge)), huge);
    for (uint64_t size = 0; size <= HEADERS + TAG; size++) {
        CHECK_NUMBER(plain_size(size), 0);
    }
}

static void check_split(bench *self, size_t first, size_t step)
{
    CHECK_OK(recode(self, NULL, self->key, buf_span(&self->plain), first, step));
    keep_as_sealed(self);
    CHECK(opens(self, first, step));
}

static void short_item_may_be_split_anywhere(void)
{
    SCOPED(bench) self = bench_with(40);
    for (size_t first = 0; first <= self.sealed.size; first++) {
        for (size_t step = 1; step <= self.sealed.size + 1 - first; step++) {
            check_split(&self, first, step);
        }
    }
}

static void long_item_may_be_split_anywhere_near_an_edge(void)
{
    static const size_t STEPS[] = {1, 4099, FIRST_PLAIN, LATER_PLAIN, SEGMENT, SEGMENT + 1};

    for (size_t size = THREE_PLAIN - 1; size <= THREE_PLAIN + 1; size++) {
        SCOPED(bench) self = bench_with(size);
        for (size_t edge = 1; edge < COUNT_OF(EDGES); edge++) {
            for (size_t first = EDGES[edge] - 2; first <= OBJECT_HEADER + edge * SEGMENT + 2;
                 first++) {
                check_split(&self, first, SIZE_MAX);
            }
        }
        for (size_t i = 0; i < COUNT_OF(STEPS); i++) {
            check_split(&self, 0, STEPS[i]);
        }
    }
}

static void check_flip(bench *self, size_t place, unsigned bit)
{
    self->sealed.data[place] ^= (uint8_t)(1U << bit);
    CHECK(is_refused(self, buf_span(&self->sealed)));
    self->sealed.data[place] ^= (uint8_t)(1U << bit);
}

static void every_flipped_bit_is_noticed(void)
{
    SCOPED(bench) small = bench_with(20);
    for (size_t bit = 0; bit < small.sealed.size * 8; bit++) {
        check_flip(&small, bit / 8, bit % 8);
    }
    CHECK(opens(&small, 0, SIZE_MAX));

    SCOPED(bench) large = bench_with(THREE_PLAIN);
    for (size_t segment = 0; segment < 3; segment++) {
        const size_t end = OBJECT_HEADER + (segment + 1) * SEGMENT;
        const size_t places[] = {end - SEGMENT, end - SEGMENT / 2, end - TAG - 1, end - TAG,
                                 end - 1};
        for (size_t i = 0; i < COUNT_OF(places); i++) {
            check_flip(&large, places[i], 0);
            CHECK_NUMBER(large.out.size, segment == 0 ? 0 : EDGES[segment]);
        }
    }
}

static void every_cut_is_noticed(void)
{
    SCOPED(bench) self = bench_with(THREE_PLAIN + 1);
    for (size_t size = 0; size <= HEADERS + TAG + 1; size++) {
        CHECK(is_refused(&self, span_of(self.sealed.data, size)));
    }
    for (size_t segments = 1; segments <= 3; segments++) {
        const size_t edge = OBJECT_HEADER + segments * SEGMENT;
        for (size_t size = edge - TAG - 1; size <= edge + TAG; size++) {
            CHECK(is_refused(&self, span_of(self.sealed.data, size)));
        }
    }
}

static void appended_bytes_are_noticed(void)
{
    static const size_t EXTRAS[] = {1, TAG, TAG + 1, SEGMENT};

    for (size_t edge = 0; edge < COUNT_OF(EDGES); edge++) {
        SCOPED(bench) self = bench_with(EDGES[edge]);
        const size_t size = self.sealed.size;
        for (size_t i = 0; i < COUNT_OF(EXTRAS); i++) {
            buf_truncate(&self.sealed, size);
            test_bytes(i, EXTRAS[i], &self.sealed);
            CHECK(is_refused(&self, buf_span(&self.sealed)));
        }
    }
}

static void moved_segments_are_noticed(void)
{
    static const char *const ORDERS[] = {"0213", "0132", "013", "01123", "01233"};

    SCOPED(bench) self = bench_with(THREE_PLAIN + LATER_PLAIN);
    for (size_t i = 0; i < COUNT_OF(ORDERS); i++) {
        SCOPED(buf) moved = {0};
        buf_append(&moved, span_of(self.sealed.data, OBJECT_HEADER));
        for (const char *digit = ORDERS[i]; *digit != '\0'; digit++) {
            const size_t start = OBJECT_HEADER + (size_t)(*digit - '0') * SEGMENT;
            buf_append(&moved, span_of(self.sealed.data + start, SEGMENT));
        }
        CHECK(is_refused(&self, buf_span(&moved)));
    }

    /* The same plaintext, key and place, but of another item. */
    SCOPED(bench) twin = bench_with(self.plain.size);
    memcpy(self.sealed.data + OBJECT_HEADER + SEGMENT, twin.sealed.data + OBJECT_HEADER + SEGMENT,
           SEGMENT);
    CHECK(is_refused(&self, buf_span(&self.sealed)));
}

static void only_its_tenant_and_key_open_it(void)
{
    SCOPED(bench) self = bench_with(100);
    AUTO(data_key) other_tenant = key_new("Zoe", 0);
    AUTO(data_key) other_bytes = key_new("Zoë", 1);
    AUTO(data_key) other_id = key_new("Zoë", 0);
    other_id->id.bytes[0] = 0;

    const span sealed = buf_span(&self.sealed);
    CHECK_FAILS(recode(&self, other_tenant, NULL, sealed, 0, SIZE_MAX), ST_CORRUPT, "segment 0");
    CHECK_FAILS(recode(&self, other_bytes, NULL, sealed, 0, SIZE_MAX), ST_CORRUPT, "segment 0");
    CHECK_FAILS(recode(&self, other_id, NULL, sealed, 0, SIZE_MAX), ST_CORRUPT, "header");
}

static void rekeying_keeps_the_size_and_never_ends_a_damaged_item(void)
{
    SCOPED(bench) self = bench_with(THREE_PLAIN + 1);
    AUTO(data_key) old = TAKE(self.key);
    self.key = key_new("Zoë", 7);

    const span cut = span_of(self.sealed.data, self.sealed.size - 1);
    CHECK_FAILS(recode(&self, old, self.key, cut, 0, 5000), ST_CORRUPT, "segment 3");
    CHECK_NUMBER(self.endings, 0);

    CHECK_OK(recode(&self, old, self.key, buf_span(&self.sealed), 0, 5000));
    CHECK_NUMBER(self.out.size, self.sealed.size);
    CHECK_NUMBER(self.expected.size, self.sealed.size);
    keep_as_sealed(&self);
    CHECK(opens(&self, 0, SIZE_MAX));
}

static head_verdict identify(span head, key_id *id)
{
    key_claim claim = {0};
    const head_verdict verdict =
        NATIVE_FORMAT.identify(&NATIVE_FORMAT, &(item_view){.head = head}, &claim);
    *id = claim.id;
    return verdict;
}

static void head_names_the_key(void)
{
    SCOPED(bench) self = bench_with(0);
    key_id id;
    for (size_t size = 0; size <= OBJECT_HEADER; size++) {
        const head_verdict cut_short = size < strlen("KTRN") ? HEAD_FOREIGN : HEAD_DAMAGED;
        CHECK_NUMBER(identify(span_of(self.sealed.data, size), &id),
                     size == OBJECT_HEADER ? HEAD_SEALED : cut_short);
    }
    CHECK_TEXT(key_id_format(&id).text, "a0a1a2a3a4a5a6a7a8a9aaabacadaeaf");

    self.sealed.data[4] = 2;
    CHECK_NUMBER(identify(buf_span(&self.sealed), &id), HEAD_DAMAGED);
    self.sealed.data[0] = 'k';
    CHECK_NUMBER(identify(buf_span(&self.sealed), &id), HEAD_FOREIGN);
    CHECK_TEXT(key_id_format(&id).text, "a0a1a2a3a4a5a6a7a8a9aaabacadaeaf");
}

TESTS(TEST(opens_what_tink_sealed), TEST(sizes_are_exact_at_every_edge),
      TEST(short_item_may_be_split_anywhere), TEST(long_item_may_be_split_anywhere_near_an_edge),
      TEST(every_flipped_bit_is_noticed), TEST(every_cut_is_noticed),
      TEST(appended_bytes_are_noticed), TEST(moved_segments_are_noticed),
      TEST(only_its_tenant_and_key_open_it),
      TEST(rekeying_keeps_the_size_and_never_ends_a_damaged_item), TEST(head_names_the_key))
