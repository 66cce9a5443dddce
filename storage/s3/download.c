#include "storage/s3/download.h"

#include <inttypes.h>
#include <string.h>

#include "storage/s3/pager.h"

enum {
    HTTP_PARTIAL = 206,
    HTTP_BAD_RANGE = 416,
};

static void drop_rest(s3_download *object)
{
    if (object->rest != NULL) {
        http_call_free(TAKE(object->rest));
    }
}

void s3_download_clear(s3_download *object)
{
    drop_rest(object);
    s3_reply_clear(&object->first);
}

static status fetch_start(s3_download *object, size_t size, error *err)
{
    SCOPED(http_fields) headers = {0};
    if (size > 0) {
        AUTO(char) range = string_format("bytes=0-%zu", size - 1);
        http_fields_add(&headers, "range", range);
    }
    const s3_request request = {
        .method = "GET",
        .key = object->key,
        .query = S3_QUERY("versionId", object->version),
        .headers = &headers,
        .enough = MAX_OF(size, S3_SMALL_SIZE),
    };
    return s3_send(object->caller, &request, &object->first, err);
}

/* Whoever may not list the whole bucket is told "denied" for a key that is not there. */
static status explain_denial(s3_download *object, error *err)
{
    bool listed = true;
    error ignored = {0};
    if (object->version == NULL &&
        s3_is_listed(object->caller, object->key, &listed, &ignored) == ST_OK && !listed) {
        return FAIL(err, ST_NOT_FOUND, "there is no such object");
    }
    return ST_FAILED;
}

static bool read_size(const s3_reply *reply, uint64_t *size)
{
    const char *text = s3_header(reply, "content-length");
    if (reply->http.code == HTTP_PARTIAL) {
        const char *range = s3_header(reply, "content-range");
        const char *slash = range != NULL ? strchr(range, '/') : NULL;
        text = slash != NULL ? slash + 1 : NULL;
    }
    int64_t number = 0;
    const bool found = text != NULL && text_to_number(text, &number);
    *size = (uint64_t)number;
    return found;
}

status s3_download_open(s3_download *object, size_t size, error *err)
{
    status result = fetch_start(object, size, err);
    if (object->first.http.code == HTTP_BAD_RANGE) {
        result = fetch_start(object, 0, err);
    }
    if (s3_is_denied(&object->first)) {
        return explain_denial(object, err);
    }
    PASS(result);

    const size_t got = object->first.http.body.size;
    object->etag = s3_header(&object->first, "etag");
    if (object->etag == NULL || !read_size(&object->first, &object->size) || got > object->size ||
        got < MIN_OF(size, object->size)) {
        return FAIL(err, ST_FAILED, "the store's reply lacks the object's ETag, size or start");
    }
    return ST_OK;
}

static status request_rest(s3_download *object, uint64_t offset, error *err)
{
    SCOPED(http_fields) headers = {0};
    AUTO(char) range = string_format("bytes=%" PRIu64 "-", offset);
    http_fields_add(&headers, "range", range);
    const s3_request request = {
        .method = "GET",
        .key = object->key,
        .query = S3_QUERY("versionId", object->version),
        .headers = &headers,
        .is_download = true,
    };
    PASS(s3_start(object->caller, &request, &object->rest, err));

    SCOPED(s3_reply) reply = {0};
    const status result = s3_await(object->caller, object->rest, &reply, err);
    if (reply.http.code == HTTP_BAD_RANGE ||
        (result == ST_OK && !text_equal(s3_header(&reply, "etag"), object->etag))) {
        return FAIL(err, ST_CONFLICT, "the object changed while it was read");
    }
    PASS(result);

    AUTO(char) wanted = string_format("bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64, offset,
                                      object->size - 1, object->size);
    if (!text_equal(s3_header(&reply, "content-range"), wanted)) {
        return FAIL(err, ST_FAILED, "the store did not send the range that was asked for");
    }
    return ST_OK;
}

static status read_piece(s3_download *object, span *bytes, error *err)
{
    span start = buf_span(&object->first.http.body);
    if (object->rest == NULL && start.size < object->size) {
        PASS(request_rest(object, MAX_OF(object->offset, start.size), err));
    }
    if (object->offset < start.size || object->size == 0) {
        span_take(&start, object->offset);
        *bytes = start;
        return ST_OK;
    }

    bool ended = false;
    PASS(http_read(object->rest, bytes, &ended, err));
    const uint64_t left = object->size - object->offset;
    if (bytes->size > left || (ended && bytes->size < left)) {
        return FAIL(err, ST_RETRY, "the store sent another length than it announced");
    }
    return ST_OK;
}

status s3_download_read(s3_download *object, span *bytes, bool *last, error *err)
{
    s3_tries tries = {0};
    status result = ST_OK;
    do {
        result = read_piece(object, bytes, err);
        if (result != ST_OK) {
            drop_rest(object);
        }
    } while (s3_again(object->caller, &tries, &result, err));
    PASS(result);

    object->offset += bytes->size;
    *last = object->offset == object->size;
    return ST_OK;
}

void s3_download_skip_to(s3_download *object, uint64_t offset)
{
    drop_rest(object);
    object->offset = offset;
}
