#include "kms/root_remote.h"

#include <arpa/inet.h>
#include <string.h>

#include "base/clock.h"
#include "base/encoding.h"

#define CONNECT_TIMEOUT_US (5 * SECOND_US)
#define TOKEN_LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/=_-"

enum {
    REPLY_MAX_SIZE = 4 << 20,
    REPLY_VALUES_MAX = 250000,
    QUOTE_MAX_SIZE = 300,
    WORD_MAX_SIZE = 20,
};

static bool is_loopback(const char *url)
{
    SCOPED(buf) name = {0};
    struct in_addr address;
    if (!url_host(url, &name)) {
        return false;
    }
    const char *host = buf_text(&name);
    if (inet_pton(AF_INET, host, &address) == 1) {
        return ntohl(address.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    }
    return text_equal(host, "localhost") || text_equal(host, "[::1]") || text_equal(host, "::1");
}

static status read_address(const settings *section, const char *key, const char *url,
                           remote *service, error *err)
{
    error cause = {0};
    if (url_origin_parse(url, &service->origin, &cause) != ST_OK) {
        settings_blame(section, key, err, "the %s %s", key, cause.message);
        error_hint(err, "write it like https://keys.example.com:8200");
        return ST_USAGE;
    }
    url_origin_format(&service->origin, &service->url);

    bool allow_http = false;
    PASS(settings_flag(section, "allow_http", &allow_http, err));
    if (!service->origin.secure && !allow_http && !is_loopback(buf_text(&service->url))) {
        settings_blame(section, key, err, "keys would travel to %s unencrypted",
                       service->origin.host);
        error_hint(err, "use https://, or set allow_http = true if a mesh or tunnel encrypts it");
        return ST_USAGE;
    }
    return ST_OK;
}

status remote_open(const settings *section, const char *key, const char *url,
                   const char *default_ca_file, remote *service, error *err)
{
    PASS(read_address(section, key, url, service, err));

    int64_t timeout_us = 10 * SECOND_US;
    PASS(settings_duration(section, "timeout", &timeout_us, err));
    if (timeout_us == 0 || timeout_us > HOUR_US) {
        return SETTINGS_FAIL(section, "timeout", err, "timeout must be from 1ms to 1h");
    }

    const char *path = settings_get(section, "ca_file", NULL);
    AUTO(char) ca_file = path != NULL ? settings_resolve(section, path) : NULL;
    service->pool = http_pool_new(&(http_options){
        .ca_file = ca_file != NULL ? ca_file : default_ca_file,
        .connect_timeout_us = MIN_OF(timeout_us, CONNECT_TIMEOUT_US),
        .stall_timeout_us = timeout_us,
        /* A proxy would see the keys in plain HTTP. */
        .direct = !service->origin.secure || is_loopback(buf_text(&service->url)),
    });
    return ST_OK;
}

void remote_clear(remote *service)
{
    if (service->pool != NULL) {
        http_pool_free(TAKE(service->pool));
    }
    buf_clear(&service->url);
}

void remote_reply_clear(remote_reply *reply)
{
    json_decref(reply->json);
    *reply = (remote_reply){0};
}

status remote_fetch(const remote *service, http_loop *loop, const http_request *request,
                    remote_reply *reply, error *err)
{
    SCOPED(http_reply) answer = {0};
    remote_reply_clear(reply);
    TRY(http_fetch(loop, request, REPLY_MAX_SIZE, &answer, err), err, "cannot reach %s",
        buf_text(&service->url));
    if (json_count_values(buf_span(&answer.body)) > REPLY_VALUES_MAX) {
        return FAIL(err, ST_FAILED, "the reply from %s holds more than the limit of %s values",
                    buf_text(&service->url), text_count(REPLY_VALUES_MAX).text);
    }
    reply->code = answer.code;
    reply->json = json_loadb(buf_text(&answer.body), answer.body.size, 0, NULL);
    return ST_OK;
}

bool remote_code_may_pass(int code)
{
    return code == 408 || code == 429 || code >= 500;
}

char *remote_quote(const char *text)
{
    SCOPED(buf) out = {0};
    while (*text != '\0' && out.size < QUOTE_MAX_SIZE) {
        const size_t word = strspn(text, TOKEN_LETTERS);
        const size_t gap = strspn(text, " \t\r\n");
        if (gap > 0) {
            buf_append_text(&out, text[gap] != '\0' ? " " : "");
        } else if (word > WORD_MAX_SIZE) {
            buf_append_text(&out, "…");
        } else {
            buf_append(&out, span_of(text, MAX_OF(word, 1)));
        }
        text += MAX_OF(word + gap, 1);
    }
    return string_copy(buf_text(&out));
}

static int append_piece(const char *piece, size_t size, void *out)
{
    buf_append(out, span_of(piece, size));
    return 0;
}

void remote_encode(const json_t *value, buf *out)
{
    if (json_dump_callback(value, append_piece, out, JSON_COMPACT) != 0) {
        abort();
    }
}

json_t *remote_bytes(span bytes)
{
    SCOPED(buf) text = {0};
    base64_encode(bytes, &text);
    return json_string(buf_text(&text));
}

bool remote_get_bytes(const json_t *object, const char *key, buf *out)
{
    const char *text = json_get_text(object, key);
    return text != NULL && base64_decode(span_of_text(text), out);
}
