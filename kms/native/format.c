#include "kms/native/format.h"

#include <inttypes.h>
#include <string.h>

#include "kms/gcm.h"
#include "kms/hkdf.h"

enum {
    MAGIC_SIZE = 4,
    FORMAT_VERSION = 1,
    OBJECT_HEADER_SIZE = MAGIC_SIZE + 1 + KEY_ID_SIZE,

    SALT_SIZE = 32,
    NONCE_PREFIX_SIZE = 7,
    STREAM_HEADER_SIZE = 1 + SALT_SIZE + NONCE_PREFIX_SIZE,
    SEGMENT_SIZE = 65536, /* of ciphertext; the first one's includes the stream's header */

    SALT_OFFSET = OBJECT_HEADER_SIZE + 1,
    NONCE_PREFIX_OFFSET = SALT_OFFSET + SALT_SIZE,
    HEADERS_SIZE = OBJECT_HEADER_SIZE + STREAM_HEADER_SIZE,
};

typedef struct {
    const format *layout;
    gcm *cipher;
    hkdf *kdf;
    secret *item_key;
    nonce_supply nonces;

    stream_direction direction;
    const data_key *key;
    buf headers;
    buf associated;
    uint32_t segment;
    buf pending; /* input that is not yet known to be, or not to be, the last segment */
    buf output;
} native_stream;

static span magic_of(const format *layout)
{
    return span_of(layout == &WRAPPED_KEY_FORMAT ? "KTRK" : "KTRN", MAGIC_SIZE);
}

static head_verdict judge_head(const format *layout, span head, key_id *id, const char **problem)
{
    const bool has_magic = span_equal(span_take(&head, MAGIC_SIZE), magic_of(layout));
    const span version = span_take(&head, 1);
    const span named = span_take(&head, KEY_ID_SIZE);

    *id = (key_id){0};
    if (named.size == KEY_ID_SIZE) {
        memcpy(id->bytes, named.data, KEY_ID_SIZE);
    }
    if (!has_magic) {
        *problem = "is not in keyturn's format";
        return HEAD_FOREIGN;
    }
    if (named.size < KEY_ID_SIZE) {
        *problem = "is cut short within its header";
        return HEAD_DAMAGED;
    }
    if (version.data[0] != FORMAT_VERSION) {
        *problem = "has a format version that this keyturn does not know";
        return HEAD_DAMAGED;
    }
    return HEAD_SEALED;
}

static head_verdict native_identify(const format *layout, const item_view *view, key_claim *claim)
{
    return judge_head(layout, view->head, &claim->id, &claim->problem);
}

static uint64_t divide_up(uint64_t size, uint64_t part)
{
    return (size + part - 1) / part;
}

static uint64_t native_sealed_size(const format *layout, const recoding *job, uint64_t plain_size)
{
    (void)layout;
    (void)job;
    const uint64_t segments =
        divide_up(plain_size + STREAM_HEADER_SIZE, SEGMENT_SIZE - GCM_TAG_SIZE);
    return HEADERS_SIZE + plain_size + segments * GCM_TAG_SIZE;
}

static uint64_t native_plain_size(const format *layout, const recoding *job)
{
    (void)layout;
    const uint64_t sealed_size = job->item.size;
    if (sealed_size < HEADERS_SIZE + GCM_TAG_SIZE) {
        return 0;
    }
    const uint64_t segments = divide_up(sealed_size - OBJECT_HEADER_SIZE, SEGMENT_SIZE);
    return sealed_size - HEADERS_SIZE - segments * GCM_TAG_SIZE;
}

static void *native_stream_new(const format *layout)
{
    native_stream *stream = memory_new(1, sizeof *stream);
    stream->layout = layout;
    stream->cipher = gcm_new();
    stream->kdf = hkdf_new();
    stream->item_key = secret_new();
    return stream;
}

static void native_stream_free(void *self)
{
    native_stream *stream = self;
    gcm_free(stream->cipher);
    hkdf_free(stream->kdf);
    secret_free(stream->item_key);
    buf_clear(&stream->headers);
    buf_clear(&stream->associated);
    buf_clear(&stream->pending);
    buf_clear(&stream->output);
    free(stream);
}

static status native_start(void *self, stream_direction direction, const recoding *job, error *err)
{
    (void)err;
    native_stream *stream = self;
    stream->direction = direction;
    stream->key = direction == STREAM_SEAL ? job->to : job->from;
    stream->segment = 0;
    buf_truncate(&stream->headers, 0);
    buf_truncate(&stream->pending, 0);
    buf_truncate(&stream->output, 0);
    return ST_OK;
}

/* The associated data goes into the item's key, so a wrong tenant or header fails every segment. */
static status derive_item_key(native_stream *stream, error *err)
{
    buf *associated = &stream->associated;
    buf_truncate(associated, 0);
    buf_append(associated, span_of(stream->headers.data, OBJECT_HEADER_SIZE));
    buf_append_text(associated, stream->key->tenant);

    const span salt = span_of(stream->headers.data + SALT_OFFSET, SALT_SIZE);
    PASS(hkdf_derive(stream->kdf, stream->key->material, salt, buf_span(associated),
                     stream->item_key, err));
    return gcm_set_key(stream->cipher, stream->item_key, err);
}

static status write_headers(native_stream *stream, error *err)
{
    buf *headers = &stream->headers;
    buf_append(headers, magic_of(stream->layout));
    buf_append_byte(headers, FORMAT_VERSION);
    buf_append(headers, key_id_span(&stream->key->id));
    buf_append_byte(headers, STREAM_HEADER_SIZE);

    const size_t random_size = SALT_SIZE + NONCE_PREFIX_SIZE;
    PASS(nonce_draw(&stream->nonces, buf_extend(headers, random_size), random_size, err));
    buf_append(&stream->output, buf_span(headers));
    return derive_item_key(stream, err);
}

static status read_headers(native_stream *stream, span *bytes, bool last, error *err)
{
    buf *headers = &stream->headers;
    buf_append(headers, span_take(bytes, HEADERS_SIZE - headers->size));
    if (headers->size < HEADERS_SIZE) {
        return last ? FAIL(err, ST_CORRUPT, "is cut short within its header") : ST_OK;
    }

    key_id id;
    const char *problem = NULL;
    if (judge_head(stream->layout, buf_span(headers), &id, &problem) != HEAD_SEALED ||
        !span_equal(key_id_span(&id), key_id_span(&stream->key->id)) ||
        headers->data[OBJECT_HEADER_SIZE] != STREAM_HEADER_SIZE) {
        return FAIL(err, ST_CORRUPT, "has a damaged header");
    }
    return derive_item_key(stream, err);
}

static status open_segment(native_stream *stream, const uint8_t *nonce, span sealed, error *err)
{
    uint8_t *plain = buf_extend(&stream->output, sealed.size - MIN_OF(sealed.size, GCM_TAG_SIZE));
    const status result = gcm_open(stream->cipher, nonce, NO_SPAN, sealed, plain, err);
    if (result == ST_CORRUPT) {
        buf_truncate(&stream->output, 0);
        return FAIL(err, ST_CORRUPT,
                    "does not authenticate: it is damaged or cut short in segment %" PRIu32,
                    stream->segment);
    }
    return result;
}

static status emit_segment(native_stream *stream, span input, bool last, sink out, error *err)
{
    if (stream->segment == UINT32_MAX - 1) {
        return FAIL(err, ST_CORRUPT, "is larger than the format allows");
    }
    uint8_t nonce[GCM_NONCE_SIZE];
    const uint32_t number = htobe32(stream->segment);
    memcpy(nonce, stream->headers.data + NONCE_PREFIX_OFFSET, NONCE_PREFIX_SIZE);
    memcpy(nonce + NONCE_PREFIX_SIZE, &number, sizeof number);
    nonce[GCM_NONCE_SIZE - 1] = last;

    if (stream->direction == STREAM_SEAL) {
        uint8_t *sealed = buf_extend(&stream->output, input.size + GCM_TAG_SIZE);
        PASS(gcm_seal(stream->cipher, nonce, NO_SPAN, input, sealed, err));
    } else {
        PASS(open_segment(stream, nonce, input, err));
    }
    stream->segment++;
    buf_truncate(&stream->pending, 0);

    const status result = out.write(out.self, buf_span(&stream->output), last, err);
    buf_truncate(&stream->output, 0);
    return result;
}

/* How much input fills the next segment. */
static size_t segment_input_size(const native_stream *stream)
{
    const size_t header_size = stream->segment == 0 ? STREAM_HEADER_SIZE : 0;
    const size_t tag_size = stream->direction == STREAM_SEAL ? GCM_TAG_SIZE : 0;
    return SEGMENT_SIZE - header_size - tag_size;
}

/* Up to one segment of input, copied only if it came in more than one piece. */
static span gather_segment(native_stream *stream, span *bytes)
{
    const span fresh = span_take(bytes, segment_input_size(stream) - stream->pending.size);
    if (stream->pending.size == 0) {
        return fresh;
    }
    buf_append(&stream->pending, fresh);
    return buf_span(&stream->pending);
}

static status native_feed(void *self, span bytes, bool last, sink out, error *err)
{
    native_stream *stream = self;
    if (stream->headers.size < HEADERS_SIZE) {
        PASS(stream->direction == STREAM_SEAL ? write_headers(stream, err)
                                              : read_headers(stream, &bytes, last, err));
    }
    while (stream->pending.size + bytes.size > segment_input_size(stream)) {
        PASS(emit_segment(stream, gather_segment(stream, &bytes), false, out, err));
    }
    if (last) {
        return emit_segment(stream, gather_segment(stream, &bytes), true, out, err);
    }
    buf_append(&stream->pending, bytes);
    return ST_OK;
}

const format NATIVE_FORMAT = {
    .identify = native_identify,
    .sealed_size = native_sealed_size,
    .plain_size = native_plain_size,
    .stream_new = native_stream_new,
    .stream_free = native_stream_free,
    .start = native_start,
    .feed = native_feed,
};

const format WRAPPED_KEY_FORMAT = {
    .identify = native_identify,
    .sealed_size = native_sealed_size,
    .plain_size = native_plain_size,
    .stream_new = native_stream_new,
    .stream_free = native_stream_free,
    .start = native_start,
    .feed = native_feed,
};
