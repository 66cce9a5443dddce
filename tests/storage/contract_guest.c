#include "tests/storage/contract_guest.h"

#include "tests/support/check.h"

static const char OPENING[] = "new(";
static const char CLOSING[] = ")";

typedef struct {
    const item *subject;
    buf head;
    buf content;
    uint64_t size;
    bool opened;
    bool ended;
} test_stream;

static void append_flipped(span bytes, buf *out)
{
    uint8_t *flipped = buf_extend(out, bytes.size);
    for (size_t i = 0; i < bytes.size; i++) {
        flipped[i] = bytes.data[i] ^ 0x80;
    }
}

void test_guest_replacement(span old, buf *out)
{
    buf_append_text(out, OPENING);
    append_flipped(old, out);
    buf_append_text(out, CLOSING);
}

static status reach(test_guest *guest, guest_moment moment, const item *subject, error *err)
{
    CHECK(pthread_equal(guest->thread, pthread_self()));
    return guest->hook != NULL ? guest->hook(guest, moment, subject, err) : ST_OK;
}

static status look(void *self, item *subject, span head, item_plan *plan, error *err)
{
    test_guest *guest = self;
    guest->looks++;
    CHECK(plan->action == PLAN_LEAVE && plan->new_size == 0 && plan->key_id == NULL &&
          plan->stream == NULL);
    CHECK_NUMBER(head.size, MIN_OF(subject->size, MAX_OF(guest->head_size, ITEM_HEAD_SIZE)));
    if (guest->heads != NULL) {
        buf_append(guest->heads, head);
    }
    PASS(reach(guest, MOMENT_LOOK, subject, err));

    plan->action = guest->action;
    if (plan->action == PLAN_READ || plan->action == PLAN_REPLACE) {
        test_stream *stream = memory_new(1, sizeof *stream);
        *stream = (test_stream){.subject = subject, .size = subject->size};
        buf_append(&stream->head, head);
        guest->streams++;
        plan->stream = stream;
        plan->key_id = TEST_KEY_ID;
        plan->attributes = guest->rehearses ? (attribute_list){0} : guest->changes;
        plan->needs_rehearsal = guest->rehearses;
        plan->new_size =
            subject->size + sizeof OPENING + sizeof CLOSING - 2 + (uint64_t)guest->size_error;
    }
    return ST_OK;
}

static status finish(test_guest *guest, const test_stream *stream, sink out, error *err)
{
    CHECK_NUMBER(stream->content.size, stream->size);
    CHECK(span_starts_with(buf_span(&stream->content), buf_span(&stream->head)));
    PASS(reach(guest, MOMENT_LAST_PIECE, stream->subject, err));
    PASS(out.write(out.self, span_of_text(CLOSING), true, err));

    guest->completed++;
    if (guest->contents != NULL) {
        buf_append(guest->contents, buf_span(&stream->content));
    }
    return ST_OK;
}

static status feed(void *self, void *opaque, span bytes, bool last, sink out, error *err)
{
    test_guest *guest = self;
    test_stream *stream = opaque;
    CHECK(pthread_equal(guest->thread, pthread_self()) && !stream->ended);
    stream->ended = last;
    buf_append(&stream->content, bytes);

    SCOPED(buf) piece = {0};
    buf_append_text(&piece, stream->opened ? "" : OPENING);
    stream->opened = true;
    append_flipped(bytes, &piece);
    PASS(out.write(out.self, buf_span(&piece), false, err));
    return last ? finish(guest, stream, out, err) : ST_OK;
}

static attribute_list rewind_stream(void *self, void *opaque)
{
    const test_guest *guest = self;
    test_stream *stream = opaque;
    CHECK(stream->ended);
    buf_truncate(&stream->content, 0);
    stream->opened = false;
    stream->ended = false;
    return guest->changes;
}

static void release(void *self, void *opaque)
{
    test_guest *guest = self;
    test_stream *stream = opaque;
    CHECK(pthread_equal(guest->thread, pthread_self()));
    guest->releases++;
    buf_clear(&stream->head);
    buf_clear(&stream->content);
    free(stream);
}

static status proceed(void *self, error *err)
{
    return reach(self, MOMENT_PROCEED, NULL, err);
}

static status recognises(void *self, const item *subject, span head, bool *is_known, error *err)
{
    const test_guest *guest = self;
    (void)subject;
    (void)err;
    CHECK(head.size <= MAX_OF(guest->head_size, ITEM_HEAD_SIZE));
    *is_known = span_starts_with(head, span_of_text(OPENING));
    return ST_OK;
}

visitor test_guest_visitor(test_guest *guest)
{
    guest->thread = pthread_self();
    return (visitor){
        look,
        feed,
        release,
        proceed,
        guest,
        recognises,
        .heads_only = guest->heads_only,
        .head_size = guest->head_size,
        .rewind = rewind_stream,
    };
}
