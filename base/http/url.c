#include "base/http/url.h"

#include <ctype.h>
#include <curl/curl.h>
#include <stdio.h>
#include <string.h>

#include "base/encoding.h"
#include "base/text.h"

enum {
    HOST_NAME_MAX_SIZE = 255
};

DEFINE_AUTO(CURLU, curl_url_cleanup)

static bool is_unreserved(uint8_t byte)
{
    return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z') ||
           (byte >= '0' && byte <= '9') || strchr("-._~", byte) != NULL;
}

static void encode(const char *text, bool keep_slashes, buf *out)
{
    static const char DIGITS[] = "0123456789ABCDEF";

    for (; *text != '\0'; text++) {
        const uint8_t byte = (uint8_t)*text;
        if (is_unreserved(byte) || (keep_slashes && byte == '/')) {
            buf_append_byte(out, byte);
        } else {
            const char escape[] = {'%', DIGITS[byte >> 4], DIGITS[byte & 15]};
            buf_append(out, span_of(escape, sizeof escape));
        }
    }
}

void url_encode(const char *text, buf *out)
{
    encode(text, false, out);
}

void url_encode_path(const char *text, buf *out)
{
    encode(text, true, out);
}

bool url_decode(const char *text, buf *out)
{
    span rest = span_of_text(text);
    while (rest.size > 0) {
        const uint8_t byte = span_take(&rest, 1).data[0];
        if (byte != '%') {
            buf_append_byte(out, byte == '+' ? ' ' : byte);
        } else if (rest.size < 2 || !hex_decode(span_take(&rest, 2), out)) {
            return false;
        }
    }
    return true;
}

/* A copy of one part in lower case, or NULL if the URL has none. */
static char *get_part(CURLU *url, CURLUPart part)
{
    char *text = NULL;
    if (curl_url_get(url, part, &text, CURLU_NO_DEFAULT_PORT) != CURLUE_OK) {
        return NULL;
    }
    char *copy = string_copy(text);
    curl_free(text);
    for (char *letter = copy; *letter != '\0'; letter++) {
        *letter = (char)tolower((unsigned char)*letter);
    }
    return copy;
}

static CURLU *parse(const char *text)
{
    AUTO(CURLU) url = curl_url();
    if (url == NULL || curl_url_set(url, CURLUPART_URL, text, 0) != CURLUE_OK) {
        return NULL;
    }
    AUTO(char) scheme = get_part(url, CURLUPART_SCHEME);
    return text_equal(scheme, "http") || text_equal(scheme, "https") ? TAKE(url) : NULL;
}

status url_origin_parse(const char *text, url_origin *origin, error *err)
{
    AUTO(CURLU) url = parse(text);
    AUTO(char) host = url != NULL ? get_part(url, CURLUPART_HOST) : NULL;
    if (host == NULL || strlen(host) > HOST_NAME_MAX_SIZE) {
        return FAIL(err, ST_USAGE, "is not an http:// or https:// address");
    }
    if (strchr(text, '@') != NULL) {
        return FAIL(err, ST_USAGE, "cannot hold a user name or password");
    }
    AUTO(char) path = get_part(url, CURLUPART_PATH);
    if (!text_equal(path, "/") || strpbrk(text, "?#") != NULL) {
        return FAIL(err, ST_USAGE, "cannot go on after the host and port");
    }

    AUTO(char) scheme = get_part(url, CURLUPART_SCHEME);
    AUTO(char) port = get_part(url, CURLUPART_PORT);
    origin->secure = text_equal(scheme, "https");
    (void)snprintf(origin->host, sizeof origin->host, "%s%s%s", host, port != NULL ? ":" : "",
                   port != NULL ? port : "");
    return ST_OK;
}

void url_origin_format(const url_origin *origin, buf *out)
{
    buf_append_text(out, origin->secure ? "https://" : "http://");
    buf_append_text(out, origin->host);
}

bool url_host(const char *text, buf *host)
{
    AUTO(CURLU) url = parse(text);
    AUTO(char) name = url != NULL ? get_part(url, CURLUPART_HOST) : NULL;
    if (name != NULL) {
        buf_append_text(host, name);
    }
    return name != NULL;
}
