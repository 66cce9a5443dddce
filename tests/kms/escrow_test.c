#include "kms/escrow.h"

#include "tests/support/check.h"

enum {
    PIECE_SIZE = 300001
};

typedef struct {
    buf bytes;
    bool has_ended;
} receiver;

static void receiver_clear(receiver *self)
{
    buf_clear(&self->bytes);
}

static status receive(void *context, span bytes, bool last, error *err)
{
    (void)err;
    receiver *self = context;
    CHECK(!self->has_ended);
    self->has_ended = last;
    buf_append(&self->bytes, bytes);
    return ST_OK;
}

/* An item that is not sound never gets its last write. */
static status read_through(escrow *held, span content, bool is_sound, receiver *out)
{
    while (content.size > 0) {
        PASS(escrow_write(held, span_take(&content, PIECE_SIZE), false, (sink){receive, out}, ERR));
        CHECK(held->block.size <= ESCROW_BLOCK_SIZE);
    }
    const status result =
        is_sound ? escrow_write(held, content, true, (sink){receive, out}, ERR) : ST_OK;
    escrow_end_reading(held);
    return result;
}

static void nothing_passes_before_the_item_has_authenticated(void)
{
    const size_t block = ESCROW_BLOCK_SIZE;
    const size_t sizes[] = {0, 1, block, block + 1, 2 * block, 2 * block + 5};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        SCOPED(escrow) held = {0};
        SCOPED(receiver) out = {0};
        SCOPED(buf) content = {0};
        test_bytes(i, sizes[i], &content);
        CHECK_OK(read_through(&held, buf_span(&content), false, &out));
        CHECK(out.bytes.size == 0 && !out.has_ended && !held.is_vouched_for);

        CHECK_OK(read_through(&held, buf_span(&content), true, &out));
        CHECK(held.is_vouched_for == (sizes[i] > block));
        if (held.is_vouched_for) {
            CHECK(out.bytes.size == 0 && !out.has_ended);
            CHECK_OK(read_through(&held, buf_span(&content), true, &out));
        }
        CHECK(out.has_ended && span_equal(buf_span(&out.bytes), buf_span(&content)));
    }
}

static void a_second_reading_that_differs_is_cut_off(void)
{
    const size_t block = ESCROW_BLOCK_SIZE;
    SCOPED(buf) content = {0};
    SCOPED(buf) altered = {0};
    test_bytes(1, 3 * block, &content);
    buf_append(&altered, buf_span(&content));
    altered.data[block + 9] ^= 1;

    const span first = span_of(content.data, 2 * block);
    const span seconds[] = {span_of(altered.data, first.size), span_of(content.data, block),
                            span_of(content.data, 0), buf_span(&content)};
    for (size_t i = 0; i < COUNT_OF(seconds); i++) {
        SCOPED(escrow) held = {0};
        SCOPED(receiver) out = {0};
        CHECK_OK(read_through(&held, first, true, &out));
        CHECK_FAILS(read_through(&held, seconds[i], true, &out), ST_CORRUPT, "changed");
        CHECK(!out.has_ended && span_starts_with(first, buf_span(&out.bytes)));
    }
}

TESTS(TEST(nothing_passes_before_the_item_has_authenticated),
      TEST(a_second_reading_that_differs_is_cut_off))
