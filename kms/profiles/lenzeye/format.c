#include "kms/profiles/lenzeye/format.h"

#include <openssl/crypto.h>
#include <string.h>

#include "kms/profiles/lenzeye/cipher.h"

enum {
    KEY_VERSION_LENGTH = 64
};

typedef struct {
    const lenzeye_layout *layout;
    ctr_hmac *cipher;

    stream_direction direction;
    const recoding *job;
    hmac_place place;

    bool has_begun;
    buf iv;
    buf tail; /* opening: the latest bytes, which may turn out to be the trailer */
    buf output;

    buf hmac_text; /* sealing: for the metadata, once the rehearsal has ended */
    attribute changes[2];
} lenzeye_stream;

static const lenzeye_layout *layout_of(const format *self)
{
    return ((const lenzeye_format *)self)->layout;
}

bool lenzeye_is_key_version(const char *text)
{
    return text != NULL && strlen(text) == KEY_VERSION_LENGTH &&
           strspn(text, "0123456789abcdef") == KEY_VERSION_LENGTH;
}

static head_verdict identify(const format *self, const item_view *view, key_claim *claim)
{
    (void)self;
    const char *version = attribute_value(view->attributes, LENZEYE_KEY_FIELD);
    if (version == NULL) {
        claim->problem = "has no " LENZEYE_KEY_FIELD " in its metadata";
        return HEAD_FOREIGN;
    }
    if (!lenzeye_is_key_version(version)) {
        claim->problem = "has a " LENZEYE_KEY_FIELD " that is not 64 lower-case hex digits";
        return HEAD_DAMAGED;
    }
    claim->alias = span_of_text(version);
    return HEAD_SEALED;
}

hmac_place lenzeye_place_of(const lenzeye_layout *layout, attribute_list metadata)
{
    const bool has_field =
        layout->hmac_field != NULL && attribute_value(metadata, layout->hmac_field) != NULL;
    return has_field || !layout->kinds[HMAC_IN_TRAILER].is_used ? HMAC_IN_METADATA
                                                                : HMAC_IN_TRAILER;
}

static size_t trailer_size(hmac_place place)
{
    return place == HMAC_IN_TRAILER ? CTR_HMAC_SIZE : 0;
}

static uint64_t overhead(const format *self, const recoding *job)
{
    return CTR_IV_SIZE + trailer_size(lenzeye_place_of(layout_of(self), job->item.attributes));
}

static uint64_t plain_size(const format *self, const recoding *job)
{
    return job->item.size - MIN_OF(job->item.size, overhead(self, job));
}

static uint64_t sealed_size(const format *self, const recoding *job, uint64_t size)
{
    return size + overhead(self, job);
}

static void *stream_new(const format *self)
{
    lenzeye_stream *stream = memory_new(1, sizeof *stream);
    stream->layout = layout_of(self);
    stream->cipher = ctr_hmac_new();
    return stream;
}

static void stream_free(void *self)
{
    lenzeye_stream *stream = self;
    ctr_hmac_free(stream->cipher);
    buf_clear(&stream->iv);
    buf_clear(&stream->tail);
    buf_clear(&stream->output);
    buf_clear(&stream->hmac_text);
    free(stream);
}

/* A sealer keeps its IV, so that it makes the bytes whose HMAC it has found. */
static void rewind_stream(void *self)
{
    lenzeye_stream *stream = self;
    stream->has_begun = false;
    buf_truncate(&stream->tail, 0);
    buf_truncate(&stream->output, 0);
    if (stream->direction == STREAM_OPEN) {
        buf_truncate(&stream->iv, 0);
    }
}

/*
 * An IV that ends in zeros reads the same in both counter modes. The sample alone gets a full one,
 * since it could not tell them apart again otherwise; it has just proven the mode that it is given.
 */
static status choose_iv(lenzeye_stream *stream, error *err)
{
    const object_kind *kind = &stream->layout->kinds[stream->place];
    const recoding *job = stream->job;
    const bool is_sample = job->from != NULL && text_equal(job->item.tenant, kind->sample_tenant) &&
                           text_equal(job->item.name, kind->sample_name);
    uint8_t *iv = buf_extend(&stream->iv, CTR_IV_SIZE);
    memset(iv, 0, CTR_IV_SIZE);
    return random_fill(iv, is_sample ? CTR_IV_SIZE : CTR_NONCE_SIZE, err);
}

static status start(void *self, stream_direction direction, const recoding *job, error *err)
{
    lenzeye_stream *stream = self;
    const lenzeye_layout *layout = stream->layout;
    stream->direction = direction;
    stream->job = job;
    stream->place = lenzeye_place_of(layout, job->item.attributes);
    buf_truncate(&stream->iv, 0);
    buf_truncate(&stream->hmac_text, 0);
    rewind_stream(stream);

    if (!layout->kinds[stream->place].is_used) {
        return FAIL(err, ST_CORRUPT, "cannot be read while [lenzeye] has no hmac_place");
    }
    if (direction == STREAM_SEAL) {
        return choose_iv(stream, err);
    }
    if (stream->place == HMAC_IN_METADATA &&
        attribute_value(job->item.attributes, layout->hmac_field) == NULL) {
        return FAIL(err, ST_CORRUPT, "has no %s in its metadata", layout->hmac_field);
    }
    return ST_OK;
}

static status begin(lenzeye_stream *stream, const data_key *key, error *err)
{
    stream->has_begun = true;
    return ctr_hmac_begin(stream->cipher, key->material, stream->iv.data,
                          stream->layout->kinds[stream->place].counter, err);
}

static bool is_same_secretly(span a, span b)
{
    return a.size == b.size && CRYPTO_memcmp(a.data, b.data, a.size) == 0;
}

/* As text, and not decoded: an object in another spelling would be given one that it did not have.
 */
static bool is_stored_hmac(const lenzeye_stream *stream, span hmac)
{
    if (stream->place == HMAC_IN_TRAILER) {
        return is_same_secretly(hmac, buf_span(&stream->tail));
    }
    SCOPED(buf) text = {0};
    hmac_encode(stream->layout->encoding, hmac, &text);
    const char *stored = attribute_value(stream->job->item.attributes, stream->layout->hmac_field);
    return is_same_secretly(buf_span(&text), span_of_text(stored));
}

static bool spells(const char *text, span bytes)
{
    for (hmac_encoding encoding = HMAC_AS_HEX; encoding <= HMAC_AS_BASE64URL; encoding++) {
        SCOPED(buf) spelled = {0};
        hmac_encode(encoding, bytes, &spelled);
        buf_truncate(&spelled, strcspn(buf_text(&spelled), "="));
        if (strcasestr(text, buf_text(&spelled)) != NULL) {
            return true;
        }
    }
    return false;
}

/* The description may not name every field. One that repeats what changes would be left stale. */
static status check_other_fields(const lenzeye_stream *stream, span hmac, error *err)
{
    const attribute_list fields = stream->job->item.attributes;
    const char *version = stream->job->from->alias;
    for (const attribute *field = fields.at; field < fields.at + fields.count; field++) {
        if (text_equal(field->name, LENZEYE_KEY_FIELD) ||
            text_equal(field->name, stream->layout->hmac_field)) {
            continue;
        }
        if (spells(field->value, span_of(stream->iv.data, CTR_IV_SIZE)) ||
            spells(field->value, span_of(stream->iv.data, CTR_NONCE_SIZE)) ||
            spells(field->value, hmac) || strcasestr(field->value, version) != NULL) {
            return FAIL(err, ST_CORRUPT,
                        "is in a layout that keyturn does not know: its metadata field %s repeats "
                        "its IV, HMAC or key version",
                        field->name);
        }
    }
    return ST_OK;
}

static status finish_opening(lenzeye_stream *stream, error *err)
{
    if (!stream->has_begun || stream->tail.size < trailer_size(stream->place)) {
        return FAIL(err, ST_CORRUPT, "is too short to be encrypted");
    }
    uint8_t hmac[CTR_HMAC_SIZE];
    PASS(ctr_hmac_finish(stream->cipher, hmac, err));
    if (!is_stored_hmac(stream, span_of(hmac, sizeof hmac))) {
        return FAIL(
            err, ST_CORRUPT,
            "does not authenticate by the HMAC in its %s: it is damaged, or in another layout",
            HMAC_PLACE_NAMES[stream->place]);
    }
    return stream->job->to != NULL ? check_other_fields(stream, span_of(hmac, sizeof hmac), err)
                                   : ST_OK;
}

/* Decrypts all that has come, but for as many bytes as a trailer has. */
static status decrypt_body(lenzeye_stream *stream, span bytes, error *err)
{
    span held = buf_span(&stream->tail);
    const size_t total = held.size + bytes.size;
    const size_t ready = total - MIN_OF(total, trailer_size(stream->place));
    const span older = span_take(&held, ready);
    const span newer = span_take(&bytes, ready - older.size);
    PASS(ctr_hmac_decrypt(stream->cipher, older, &stream->output, err));
    PASS(ctr_hmac_decrypt(stream->cipher, newer, &stream->output, err));

    if (older.size > 0) {
        memmove(stream->tail.data, held.data, held.size);
        buf_truncate(&stream->tail, held.size);
    }
    buf_append(&stream->tail, bytes);
    return ST_OK;
}

static status open_piece(lenzeye_stream *stream, span bytes, bool last, error *err)
{
    buf_append(&stream->iv, span_take(&bytes, CTR_IV_SIZE - stream->iv.size));
    if (stream->iv.size == CTR_IV_SIZE) {
        PASS(stream->has_begun ? ST_OK : begin(stream, stream->job->from, err));
        PASS(decrypt_body(stream, bytes, err));
    }
    return last ? finish_opening(stream, err) : ST_OK;
}

static status finish_sealing(lenzeye_stream *stream, error *err)
{
    uint8_t hmac[CTR_HMAC_SIZE];
    PASS(ctr_hmac_finish(stream->cipher, hmac, err));
    if (stream->place == HMAC_IN_TRAILER) {
        buf_append(&stream->output, span_of(hmac, sizeof hmac));
        return ST_OK;
    }
    SCOPED(buf) text = {0};
    hmac_encode(stream->layout->encoding, span_of(hmac, sizeof hmac), &text);
    if (stream->hmac_text.size == 0) {
        buf_append(&stream->hmac_text, buf_span(&text));
    }
    return span_equal(buf_span(&text), buf_span(&stream->hmac_text))
               ? ST_OK
               : FAIL(err, ST_CORRUPT, "came out differently when it was read again");
}

static status seal_piece(lenzeye_stream *stream, span bytes, bool last, error *err)
{
    if (!stream->has_begun) {
        PASS(begin(stream, stream->job->to, err));
        buf_append(&stream->output, buf_span(&stream->iv));
    }
    PASS(ctr_hmac_encrypt(stream->cipher, bytes, &stream->output, err));
    return last ? finish_sealing(stream, err) : ST_OK;
}

static status feed(void *self, span bytes, bool last, sink out, error *err)
{
    lenzeye_stream *stream = self;
    status result = stream->direction == STREAM_OPEN ? open_piece(stream, bytes, last, err)
                                                     : seal_piece(stream, bytes, last, err);
    if (result == ST_OK) {
        result = out.write(out.self, buf_span(&stream->output), last, err);
    }
    buf_truncate(&stream->output, 0);
    return result;
}

static attribute_list attributes(void *self, bool *needs_rehearsal)
{
    lenzeye_stream *stream = self;
    stream->changes[0] = (attribute){LENZEYE_KEY_FIELD, stream->job->to->alias};
    stream->changes[1] = (attribute){stream->layout->hmac_field, buf_text(&stream->hmac_text)};
    *needs_rehearsal = stream->place == HMAC_IN_METADATA;
    return (attribute_list){stream->changes, stream->place == HMAC_IN_METADATA ? 2 : 1};
}

lenzeye_format lenzeye_format_of(const lenzeye_layout *layout)
{
    const format slots = {
        .authenticates_late = true,
        .may_pass_for_plaintext = true,
        .identify = identify,
        .plain_size = plain_size,
        .sealed_size = sealed_size,
        .stream_new = stream_new,
        .stream_free = stream_free,
        .start = start,
        .feed = feed,
        .attributes = attributes,
        .rewind = rewind_stream,
    };
    return (lenzeye_format){slots, layout};
}
