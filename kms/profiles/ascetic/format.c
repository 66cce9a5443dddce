#include "kms/profiles/ascetic/format.h"

#include "kms/profiles/ascetic/aad.h"
#include "kms/profiles/ascetic/stream_name.h"
#include "storage/table/config.h"

enum {
    OVERHEAD = VERSION_SIZE + GCM_NONCE_SIZE + GCM_TAG_SIZE
};

int64_t ascetic_version_of(span sealed)
{
    if (sealed.size < VERSION_SIZE) {
        return -1;
    }
    int64_t version = 0;
    for (size_t i = 0; i < VERSION_SIZE; i++) {
        version = version * 256 + sealed.data[i];
    }
    return version;
}

static bool find_stream(const item_view *view, stream_ref *stream)
{
    *stream = (stream_ref){view->tenant, attribute_value(view->attributes, TYPE_COLUMN),
                           attribute_value(view->attributes, ID_COLUMN)};
    return stream->type != NULL && stream->id != NULL;
}

static void add_name(const char *type, const char *id, names *choices)
{
    SCOPED(buf) name = {0};
    stream_name_format(type, id, &name);
    names_add(choices, buf_text(&name));
}

static void key_names(const format *layout, const item_view *view, names *choices)
{
    (void)layout;
    stream_ref stream;
    if (!find_stream(view, &stream)) {
        return;
    }
    add_name(stream.type, stream.id, choices);

    /* The stock code encodes a DEK's id as JSON, but binds an event's as it is: "7" becomes 7. */
    if (aad_is_integer(stream.id)) {
        AUTO(char) quoted = string_format("\"%s\"", stream.id);
        add_name(stream.type, quoted, choices);
    }
}

static head_verdict identify(const format *layout, const item_view *view, key_claim *claim)
{
    (void)layout;
    stream_ref stream;
    if (!find_stream(view, &stream)) {
        claim->problem = "is not in a table of events, so it belongs to no stream";
        return HEAD_DAMAGED;
    }
    if (view->head.size < OVERHEAD) {
        claim->problem = "is too short to be encrypted";
        return HEAD_DAMAGED;
    }
    claim->version = ascetic_version_of(view->head);
    return HEAD_SEALED;
}

static uint64_t plain_size(const format *layout, const recoding *job)
{
    (void)layout;
    return job->item.size - MIN_OF(job->item.size, (uint64_t)OVERHEAD);
}

static uint64_t sealed_size(const format *layout, const recoding *job, uint64_t size)
{
    (void)layout;
    (void)job;
    return size + OVERHEAD;
}

static status open_event(const format *layout, const recoding *job, gcm *cipher, span in, buf *out,
                         error *err)
{
    (void)layout;
    stream_ref stream;
    if (!find_stream(&job->item, &stream) || in.size < OVERHEAD) {
        return FAIL(err, ST_CORRUPT, "is no encrypted event");
    }
    SCOPED(names) candidates = {0};
    PASS(aad_candidates(&stream, &candidates, err));
    PASS(gcm_set_key(cipher, job->from->material, err));

    uint8_t *plain = buf_extend(out, in.size - OVERHEAD);
    const uint8_t *nonce = span_take(&in, VERSION_SIZE + GCM_NONCE_SIZE).data + VERSION_SIZE;
    status result = ST_CORRUPT;
    for (size_t i = 0; i < candidates.count && result == ST_CORRUPT; i++) {
        const span associated = span_of_text(candidates.at[i]);
        result = gcm_open(cipher, nonce, associated, in, plain, err);
        if (result == ST_OK) {
            buf_append(job->memo, associated);
        }
    }
    return result;
}

static status seal_event(const format *layout, const recoding *job, gcm *cipher, span in, buf *out,
                         error *err)
{
    (void)layout;
    if (job->memo->size == 0) {
        return FAIL(err, ST_CORRUPT, "was never encrypted, so its associated data is not known");
    }
    buf_append_u32(out, (uint32_t)job->to->version);
    uint8_t *nonce = buf_extend(out, GCM_NONCE_SIZE + in.size + GCM_TAG_SIZE);
    PASS(random_fill(nonce, GCM_NONCE_SIZE, err));
    PASS(gcm_set_key(cipher, job->to->material, err));
    return gcm_seal(cipher, nonce, buf_span(job->memo), in, nonce + GCM_NONCE_SIZE, err);
}

const whole_format ASCETIC_FORMAT = {
    .base = {WHOLE_FORMAT_STREAMS, .key_names = key_names, .identify = identify,
             .plain_size = plain_size, .sealed_size = sealed_size},
    .size_max = TABLE_VALUE_SIZE_MAX,
    .open = open_event,
    .seal = seal_event,
};
