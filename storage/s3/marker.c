#include "storage/s3/marker.h"

#include "base/secret.h"
#include "storage/s3/download.h"

enum {
    RANDOM_SIZE = 16,
    MARKER_MAX_SIZE = 256,
};

static status read_marker(s3_caller *caller, const char *key, buf *marker, error *err)
{
    SCOPED(s3_download) object = {.caller = caller, .key = key};
    const status result = s3_download_open(&object, MARKER_MAX_SIZE, err);
    if (result == ST_NOT_FOUND) {
        return FAIL(err, ST_NOT_FOUND, "the bucket has no marker %s", key);
    }
    TRY(result, err, "read %s", key);

    span text = buf_span(&object.first.http.body);
    while (text.size > 0 &&
           (text.data[text.size - 1] == '\n' || text.data[text.size - 1] == '\r')) {
        text.size--;
    }
    if (text.size == 0 || object.size > MARKER_MAX_SIZE || !text_is_printable(text)) {
        return FAIL_HINT(err, ST_FAILED, "restore it from a backup or an earlier version",
                         "the marker %s is damaged", key);
    }
    buf_append(marker, text);
    return ST_OK;
}

/* Of several that try at once, the first wins, and all read its marker. */
static status create_marker(s3_caller *caller, const char *key, error *err)
{
    SCOPED(buf) text = {0};
    PASS(random_hex(RANDOM_SIZE, &text, err));
    buf_append_text(&text, "\n");

    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "if-none-match", "*");
    s3_request request = {
        .method = "PUT", .key = key, .headers = &headers, .body = buf_span(&text)};
    SCOPED(s3_reply) reply = {0};
    status result = s3_send(caller, &request, &reply, err);
    if (s3_is_unsupported(&reply)) {
        request.headers = NULL;
        result = s3_send(caller, &request, &reply, err);
    }
    return result == ST_CONFLICT ? ST_OK : result;
}

status s3_marker(s3_caller *caller, bool create, buf *marker, error *err)
{
    AUTO(char) key = s3_reserved_key(&caller->store->config, "source");
    const status result = read_marker(caller, key, marker, err);
    if (result != ST_NOT_FOUND || !create) {
        return result;
    }
    TRY(create_marker(caller, key, err), err, "write %s", key);
    return read_marker(caller, key, marker, err);
}
