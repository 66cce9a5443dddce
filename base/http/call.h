/*
 * One HTTP request and its reply, whole or as streams.
 *
 * The URL is sent exactly as given, redirects are not followed and bodies are not decompressed.
 * Any status code is a success here. A fault of the network is ST_RETRY, a certificate that does
 * not verify is ST_USAGE, and a stopped loop is ST_STOPPED. Messages leave naming the service to
 * the caller.
 */
#pragma once

#include "base/http/fields.h"
#include "base/http/loop.h"

typedef struct {
    const char *method;
    const char *url;
    const http_fields *headers; /* may be NULL */

    /* Either a body, lent until the call is freed, or how many bytes http_write will send. */
    span body;
    uint64_t stream_size;

    /* The reply will be long, and is worth a larger buffer. */
    bool is_download;

    /* Goes on for a few seconds after the loop has stopped: for a commit, or to clean up. */
    bool linger;
} http_request;

/* Start from {0}. Header names are in lower case. */
typedef struct {
    int code;
    http_fields headers;
    buf body;
} http_reply;

void http_reply_clear(http_reply *reply);

/* Sends a request and replaces reply with the answer. ST_FAILED if its body is over limit. */
status http_fetch(http_loop *loop, const http_request *request, size_t limit, http_reply *reply,
                  error *err);

typedef struct http_call http_call;

/* Waits for nothing. ST_FAILED if a header could not be sent as it is. */
status http_start(http_loop *loop, const http_request *request, http_call **out, error *err);

/* Drops the connection if the call is unfinished, so a body that was cut short stays so. */
void http_call_free(http_call *call);
DEFINE_AUTO(http_call, http_call_free)

/* Sends more of the body, as fast as the server takes it. It is dropped once there is a reply. */
status http_write(http_call *call, span bytes, error *err);

/* Whether the reply has begun, which before the end of the body means a refusal. */
bool http_is_answered(const http_call *call);

/* Waits for the code and headers, and replaces reply with them. Call it once. */
status http_await(http_call *call, http_reply *reply, error *err);

/* The next piece of the reply's body, as from a reader. The server is held back meanwhile. */
status http_read(http_call *call, span *bytes, bool *last, error *err);

/* Appends the rest of the reply's body, but stops once out holds more than limit bytes. */
status http_read_all(http_call *call, size_t limit, buf *out, error *err);

/* The time in a reply's Date header. False if it has none. */
bool http_reply_time(const http_reply *reply, int64_t *time_us);
