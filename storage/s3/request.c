#include "storage/s3/request.h"

#include <inttypes.h>
#include <openssl/evp.h>

#include "base/clock.h"
#include "base/crash.h"
#include "base/encoding.h"

#define FIRST_PAUSE_US (100 * MILLISECOND_US)
#define LONGEST_PAUSE_US (2 * SECOND_US)
#define PATIENCE_US (8 * SECOND_US)

enum {
    TRIES_MAX = 6,
    THROTTLED_TRIES_MAX = 10,
    REPLY_MAX_SIZE = 16 << 20,
    FAULT_MAX_SIZE = 64 << 10,
};

/* How a body is sent and vouched for. */
typedef struct {
    const char *hash;
    uint64_t stream_size;
    aws_chain *chain;
} payload;

static status start(s3_caller *caller, const s3_request *request, const payload *body,
                    http_fields *headers, http_call **call, error *err)
{
    const s3_config *config = &caller->store->config;
    SCOPED(aws_credentials) keys = {0};
    PASS(aws_identity_get(caller->store->identity, &keys, err));

    SCOPED(buf) path = {0};
    buf_append_text(&path, config->bucket_path);
    buf_append_text(&path, request->key != NULL || path.size == 0 ? "/" : "");
    url_encode_path(request->key != NULL ? request->key : "", &path);

    SCOPED(http_fields) parameters = {0};
    SCOPED(buf) query = {0};
    for (const char *const *pair = request->query; pair != NULL && pair[0] != NULL; pair += 2) {
        http_fields_add(&parameters, pair[0], pair[1]);
    }
    http_fields_encode(&parameters, &query);

    const aws_request signable = {
        .service = "s3",
        .region = config->region,
        .time_us = clock_now_us(),
        .method = request->method,
        .host = config->origin.host,
        .path = buf_text(&path),
        .query = buf_text(&query),
        .body_hash = body->hash,
    };
    http_fields_add_all(headers, request->headers);
    http_fields_add(headers, "x-amz-content-sha256", body->hash);
    aws_sign(&keys, &signable, headers, body->chain);

    SCOPED(buf) url = {0};
    url_origin_format(&config->origin, &url);
    buf_format(&url, "%s%s%s", signable.path, query.size > 0 ? "?" : "", signable.query);
    const http_request wire = {
        .method = request->method,
        .url = buf_text(&url),
        .headers = headers,
        .body = request->body,
        .stream_size = body->stream_size,
        .is_download = request->is_download,
        .linger = request->commits || request->tidies,
    };
    return http_start(caller->loop, &wire, call, err);
}

/* Some stores check only this, and S3 wants it for a locked object. A FIPS build has no MD5. */
static void add_md5(span body, http_fields *headers)
{
    uint8_t digest[EVP_MAX_MD_SIZE];
    unsigned size = 0;
    if (EVP_Digest(body.data, body.size, digest, &size, EVP_md5(), NULL) == 1) {
        SCOPED(buf) text = {0};
        base64_encode(span_of(digest, size), &text);
        http_fields_add(headers, "content-md5", buf_text(&text));
    }
}

status s3_start(s3_caller *caller, const s3_request *request, http_call **call, error *err)
{
    SCOPED(http_fields) headers = {0};
    if (text_equal(request->method, "PUT")) {
        add_md5(request->body, &headers);
    }
    const aws_hash hash = aws_hash_of(request->body);
    return start(caller, request, &(payload){.hash = hash.text}, &headers, call, err);
}

status s3_start_stream(s3_caller *caller, const s3_request *request, uint64_t size,
                       size_t chunk_size, aws_chain *chain, http_call **call, error *err)
{
    SCOPED(http_fields) headers = {0};
    if (chain == NULL) {
        const payload plain = {AWS_UNSIGNED_BODY, size, NULL};
        return start(caller, request, &plain, &headers, call, err);
    }
    /* No "content-encoding: aws-chunked": stores do without it, and some would keep it. */
    AUTO(char) length = string_format("%" PRIu64, size);
    http_fields_add(&headers, "x-amz-decoded-content-length", length);
    const payload chunked = {AWS_CHUNKED_BODY, aws_chunked_size(size, chunk_size), chain};
    return start(caller, request, &chunked, &headers, call, err);
}

status s3_await(s3_caller *caller, http_call *call, s3_reply *reply, error *err)
{
    s3_reply_clear(reply);
    TRY(http_await(call, &reply->http, err), err, "%s", caller->store->config.origin.host);
    if (reply->http.code < 300) {
        return ST_OK;
    }
    TRY(http_read_all(call, FAULT_MAX_SIZE, &reply->http.body, err), err, "%s answered %d",
        caller->store->config.origin.host, reply->http.code);
    return s3_reply_judge(caller, reply, NULL, err);
}

status s3_finish(s3_caller *caller, const s3_request *request, http_call *call, s3_reply *reply,
                 error *err)
{
    const size_t limit = request->enough > 0 ? request->enough : REPLY_MAX_SIZE;
    PASS(s3_await(caller, call, reply, err));
    TRY(http_read_all(call, limit, &reply->http.body, err), err, "%s",
        caller->store->config.origin.host);
    if (request->enough == 0 && reply->http.body.size > limit) {
        /* A commit that is answered so may have landed. */
        return FAIL_HINT(err, request->commits ? ST_RETRY : ST_FAILED,
                         "check that \"endpoint\" is an S3 service",
                         "the reply from %s is longer than the limit of %s",
                         caller->store->config.origin.host, text_bytes(limit).text);
    }
    return s3_reply_judge(caller, reply, request->expects, err);
}

status s3_note_end(s3_caller *caller, const s3_request *request, const s3_reply *reply,
                   status result)
{
    if (request->commits && result == ST_RETRY && !s3_lost_race(reply)) {
        caller->unclear_commits++;
    }
    if (request->commits && result == ST_OK) {
        CRASH_POINT("s3:committed");
    }
    return result;
}

static status check_running(const s3_caller *caller, error *err)
{
    return http_loop_result(caller->loop, err) == ST_OK ? ST_OK : ST_STOPPED;
}

status s3_confirm(s3_caller *caller, error *err)
{
    PASS(check_running(caller, err));
    const status answer = caller->proceed != NULL ? caller->proceed(caller->self, err) : ST_OK;
    if (answer != ST_OK) {
        http_loop_stop(caller->loop, answer, err);
    }
    return check_running(caller, err);
}

bool s3_again(s3_caller *caller, s3_tries *tries, status *result, error *err)
{
    if (*result != ST_RETRY) {
        return false;
    }
    if (tries->failures++ == 0) {
        tries->first_us = clock_steady_us();
    }
    if (tries->failures >= (caller->throttled ? THROTTLED_TRIES_MAX : TRIES_MAX) ||
        clock_steady_us() - tries->first_us > PATIENCE_US) {
        caller->gave_up = true;
    }
    if (caller->gave_up) {
        return false;
    }
    const int64_t pause_us = clock_backoff_us(tries->failures, FIRST_PAUSE_US, LONGEST_PAUSE_US);
    *result = http_loop_sleep(caller->loop, pause_us, err);
    return *result == ST_OK;
}

static status try_once(s3_caller *caller, const s3_request *request, s3_reply *reply, error *err)
{
    s3_reply_clear(reply);
    if (!request->tidies) {
        PASS(check_running(caller, err));
    }
    AUTO(http_call) call = NULL;
    PASS(s3_start(caller, request, &call, err));

    /* Asked last, since fetching credentials can take a while. Nothing is sent before a wait. */
    if (request->commits) {
        PASS(s3_confirm(caller, err));
    }
    return s3_note_end(caller, request, reply, s3_finish(caller, request, call, reply, err));
}

status s3_send(s3_caller *caller, const s3_request *request, s3_reply *reply, error *err)
{
    s3_tries tries = {0};
    status result = ST_OK;
    do {
        result = try_once(caller, request, reply, err);
    } while (s3_again(caller, &tries, &result, err));
    return result;
}

status s3_do(s3_caller *caller, const s3_request *request, error *err)
{
    SCOPED(s3_reply) reply = {0};
    return s3_send(caller, request, &reply, err);
}
