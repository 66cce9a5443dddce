#include "base/http/call.h"

#include <ctype.h>
#include <string.h>

#include "base/clock.h"
#include "base/http/transfer.h"

enum {
    PIECE_SIZE = 48 * 1024,
    SMALL_BUFFER_SIZE = 16 * 1024,
    LONG_BODY_SIZE = 128 * 1024,
    HEADERS_MAX_SIZE = 256 * 1024,
    HEADER_LINES_MAX = 2000,

    /* From here on it is worth a round trip to hear a refusal before sending the body. */
    ASK_FIRST_SIZE = 1024 * 1024,
};

struct http_call {
    http_transfer transfer;
    struct curl_slist *header_lines;
    bool linger;
    int paused; /* CURLPAUSE_ flags */
    char problem[CURL_ERROR_SIZE];

    span unsent;

    int code;
    http_fields headers;
    size_t headers_size;
    size_t header_count;
    bool answered;
    buf arrived;
    buf lent;
};

void http_reply_clear(http_reply *reply)
{
    http_fields_clear(&reply->headers);
    buf_clear(&reply->body);
    reply->code = 0;
}

static char *copy_trimmed(const char *start, const char *end)
{
    while (start < end && (*start == ' ' || *start == '\t')) {
        start++;
    }
    while (end > start && strchr(" \t\r\n", end[-1]) != NULL) {
        end--;
    }
    return string_copy_part(start, (size_t)(end - start));
}

static void take_header(http_call *call, const char *line, const char *colon, const char *end)
{
    AUTO(char) name = copy_trimmed(line, colon);
    AUTO(char) value = copy_trimmed(colon + 1, end);
    for (char *letter = name; *letter != '\0'; letter++) {
        *letter = (char)tolower((unsigned char)*letter);
    }
    http_fields_join(&call->headers, name, value);
}

static void end_headers(http_call *call)
{
    long code = 0;
    curl_easy_getinfo(call->transfer.easy, CURLINFO_RESPONSE_CODE, &code);
    call->code = (int)code;
    call->answered = code >= 200;
    if (!call->answered) {
        http_fields_clear(&call->headers);
    }
}

/* Interim replies and trailers count too. */
static bool has_too_many_headers(const http_call *call)
{
    return call->headers_size > HEADERS_MAX_SIZE || call->header_count > HEADER_LINES_MAX;
}

static size_t on_header(char *line, size_t one, size_t size, void *self)
{
    (void)one;
    http_call *call = self;
    http_transfer_moved(&call->transfer);
    call->headers_size += size;
    call->header_count++;
    if (has_too_many_headers(call)) {
        return 0;
    }
    if (call->answered || size == 0) {
        return size;
    }
    const char *colon = memchr(line, ':', size);
    if (line[0] == '\r' || line[0] == '\n') {
        end_headers(call);
    } else if (colon != NULL) {
        take_header(call, line, colon, line + size);
    }
    return size;
}

static size_t on_receive(char *bytes, size_t one, size_t size, void *self)
{
    (void)one;
    http_call *call = self;
    http_transfer_moved(&call->transfer);
    if (call->arrived.size >= PIECE_SIZE) {
        call->paused |= CURLPAUSE_RECV;
        return CURL_WRITEFUNC_PAUSE;
    }
    buf_append(&call->arrived, span_of(bytes, size));
    return size;
}

static size_t on_send(char *room, size_t one, size_t size, void *self)
{
    (void)one;
    http_call *call = self;
    const span piece = span_take(&call->unsent, size);
    if (piece.size == 0) {
        call->paused |= CURLPAUSE_SEND;
        return CURL_READFUNC_PAUSE;
    }
    memcpy(room, piece.data, piece.size);
    http_transfer_moved(&call->transfer);
    return piece.size;
}

static void unpause(http_call *call, int direction)
{
    if ((call->paused & direction) == 0 || call->transfer.done) {
        return;
    }
    call->paused &= ~direction;
    const CURLcode result = curl_easy_pause(call->transfer.easy, call->paused);
    if (result != CURLE_OK) {
        call->transfer.done = true;
        call->transfer.result = result;
    }
}

static void add_line(http_call *call, const char *line)
{
    call->header_lines = curl_slist_append(call->header_lines, line);
    if (call->header_lines == NULL) {
        abort();
    }
}

static status add_headers(http_call *call, const http_request *request, error *err)
{
    for (size_t i = 0; request->headers != NULL && i < request->headers->count; i++) {
        const http_field *header = &request->headers->at[i];
        if (strpbrk(header->name, ":; \t\r\n") != NULL || strpbrk(header->value, "\r\n") != NULL) {
            return FAIL(err, ST_FAILED, "the header \"%s\" cannot be sent as it is", header->name);
        }
        /* To libcurl, "name:" removes a header, and "name;" is an empty one. */
        SCOPED(buf) line = {0};
        buf_append_text(&line, header->name);
        buf_append_text(&line, header->value[0] != '\0' ? ": " : ";");
        buf_append_text(&line, header->value);
        add_line(call, buf_text(&line));
    }
    add_line(call, request->stream_size >= ASK_FIRST_SIZE ? "Expect: 100-continue" : "Expect:");
    return ST_OK;
}

static void set_method(CURL *easy, const http_request *request)
{
    const uint64_t size = request->body.size + request->stream_size;
    if (strcmp(request->method, "HEAD") == 0) {
        curl_easy_setopt(easy, CURLOPT_NOBODY, 1L);
    } else if (size > 0 || request->method[0] == 'P') {
        curl_easy_setopt(easy, CURLOPT_UPLOAD, 1L);
        curl_easy_setopt(easy, CURLOPT_INFILESIZE_LARGE, (curl_off_t)size);
    }
    curl_easy_setopt(easy, CURLOPT_CUSTOMREQUEST, request->method);

    /* With many small transfers in flight, libcurl's buffers are most of the memory. */
    curl_easy_setopt(easy, CURLOPT_BUFFERSIZE,
                     (long)(request->is_download ? PIECE_SIZE : SMALL_BUFFER_SIZE));
    if (size < LONG_BODY_SIZE) {
        curl_easy_setopt(easy, CURLOPT_UPLOAD_BUFFERSIZE, (long)SMALL_BUFFER_SIZE);
    }
}

static void set_options(http_call *call, const http_request *request)
{
    CURL *easy = call->transfer.easy;
    set_method(easy, request);
    curl_easy_setopt(easy, CURLOPT_URL, request->url);
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, call->header_lines);
    curl_easy_setopt(easy, CURLOPT_USERAGENT, "keyturn/" KEYTURN_VERSION);
    curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "http,https");
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_TCP_KEEPALIVE, 1L);
    curl_easy_setopt(easy, CURLOPT_SUPPRESS_CONNECT_HEADERS, 1L);
    curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, call->problem);

    /* Otherwise a/../b would be sent as b. */
    curl_easy_setopt(easy, CURLOPT_PATH_AS_IS, 1L);

    /* A paused HTTP/2 stream goes on filling memory. */
    curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);

    curl_easy_setopt(easy, CURLOPT_HEADERFUNCTION, on_header);
    curl_easy_setopt(easy, CURLOPT_HEADERDATA, call);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, on_receive);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, call);
    curl_easy_setopt(easy, CURLOPT_READFUNCTION, on_send);
    curl_easy_setopt(easy, CURLOPT_READDATA, call);
}

status http_start(http_loop *loop, const http_request *request, http_call **out, error *err)
{
    AUTO(http_call) call = memory_new(1, sizeof *call);
    http_transfer_open(&call->transfer, loop);
    call->linger = request->linger;
    call->unsent = request->body;
    PASS(add_headers(call, request, err));
    set_options(call, request);
    *out = TAKE(call);
    return ST_OK;
}

void http_call_free(http_call *call)
{
    http_transfer_close(&call->transfer);
    for (struct curl_slist *line = call->header_lines; line != NULL; line = line->next) {
        explicit_bzero(line->data, strlen(line->data));
    }
    curl_slist_free_all(call->header_lines);
    http_fields_clear(&call->headers);
    buf_clear(&call->arrived);
    buf_clear(&call->lent);
    free(call);
}

static status explain_failure(const http_call *call, error *err)
{
    if (has_too_many_headers(call)) {
        return FAIL(err, ST_RETRY, "the reply's headers are beyond the limit of %s or %s lines",
                    text_bytes(HEADERS_MAX_SIZE).text, text_count(HEADER_LINES_MAX).text);
    }
    const CURLcode result = call->transfer.result;
    const char *problem = call->problem[0] != '\0' ? call->problem : curl_easy_strerror(result);
    switch (result) {
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_SSL_CACERT_BADFILE:
        return FAIL_HINT(err, ST_USAGE, "set ca_file to the certificate of the server's authority",
                         "%s", problem);
    case CURLE_URL_MALFORMAT:
    case CURLE_UNSUPPORTED_PROTOCOL:
        return FAIL(err, ST_USAGE, "%s", problem);
    case CURLE_OK:
    case CURLE_SEND_FAIL_REWIND:
        return FAIL(err, ST_RETRY, "the connection was closed without a reply");
    default:
        return FAIL(err, ST_RETRY, "%s", problem);
    }
}

static status wait_for(http_call *call, bool (*is_ready)(const http_call *call), bool linger,
                       error *err)
{
    const int64_t since_us = clock_steady_us();
    while (!is_ready(call)) {
        if (call->transfer.done) {
            return explain_failure(call, err);
        }
        PASS(http_transfer_wait(&call->transfer, since_us, linger, err));
    }
    return ST_OK;
}

bool http_is_answered(const http_call *call)
{
    return call->answered;
}

static bool has_sent(const http_call *call)
{
    return call->unsent.size == 0 || call->answered;
}

static bool has_ended(const http_call *call)
{
    return call->transfer.done && call->transfer.result == CURLE_OK;
}

static bool has_received(const http_call *call)
{
    return call->arrived.size > 0 || has_ended(call);
}

status http_write(http_call *call, span bytes, error *err)
{
    call->unsent = bytes;
    unpause(call, CURLPAUSE_SEND);
    const status result = wait_for(call, has_sent, false, err);
    call->unsent = NO_SPAN;
    return result;
}

status http_await(http_call *call, http_reply *reply, error *err)
{
    http_reply_clear(reply);
    PASS(wait_for(call, http_is_answered, call->linger, err));
    reply->code = call->code;
    reply->headers = call->headers;
    call->headers = (http_fields){0};
    return ST_OK;
}

status http_read(http_call *call, span *bytes, bool *last, error *err)
{
    buf_truncate(&call->lent, 0);
    unpause(call, CURLPAUSE_RECV);
    PASS(wait_for(call, has_received, call->linger, err));

    const buf emptied = call->lent;
    call->lent = call->arrived;
    call->arrived = emptied;
    *bytes = buf_span(&call->lent);
    *last = has_ended(call);
    return ST_OK;
}

status http_read_all(http_call *call, size_t limit, buf *out, error *err)
{
    bool last = false;
    while (!last && out->size <= limit) {
        span bytes = NO_SPAN;
        PASS(http_read(call, &bytes, &last, err));
        buf_append(out, bytes);
    }
    return ST_OK;
}

status http_fetch(http_loop *loop, const http_request *request, size_t limit, http_reply *reply,
                  error *err)
{
    AUTO(http_call) call = NULL;
    PASS(http_start(loop, request, &call, err));
    PASS(http_await(call, reply, err));
    PASS(http_read_all(call, limit, &reply->body, err));
    if (reply->body.size > limit) {
        return FAIL(err, ST_FAILED, "the reply is longer than the limit of %s",
                    text_bytes(limit).text);
    }
    return ST_OK;
}

bool http_reply_time(const http_reply *reply, int64_t *time_us)
{
    const char *date = http_fields_get(&reply->headers, "date");
    struct tm parts = {0};
    if (date == NULL || strptime(date, "%a, %d %b %Y %H:%M:%S GMT", &parts) == NULL) {
        return false;
    }
    *time_us = timegm(&parts) * SECOND_US;
    return true;
}
