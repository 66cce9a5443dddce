#include "lib/key_reply.h"

#include <string.h>

#include "base/clock.h"
#include "base/encoding.h"
#include "base/json.h"

#define KEEP_MAX_MS (DAY_US * 366 * 100 / MILLISECOND_US)

static const char URL_HINT[] = "check that the url is that of `keyturn serve`";

/* Removes the rest of a JSON string, and returns what stands before its closing quote. */
static span take_string(span *rest)
{
    size_t size = 0;
    while (size < rest->size && rest->data[size] != '"') {
        size += rest->data[size] == '\\' ? 2 : 1;
    }
    const span content = span_take(rest, size);
    span_take(rest, 1);
    return content;
}

/* The text of the outermost object's string "key", still escaped; or NO_SPAN. */
static span find_key_text(span rest)
{
    int depth = 0;
    bool is_value = false;
    span name = NO_SPAN;
    while (rest.size > 0) {
        const uint8_t c = span_take(&rest, 1).data[0];
        depth += (c == '{' || c == '[') - (c == '}' || c == ']');
        is_value = c == ':' || (is_value && c != ',');
        if (c != '"') {
            continue;
        }
        const span text = take_string(&rest);
        if (depth == 1 && !is_value) {
            name = text;
        } else if (depth == 1 && span_equal(name, span_of_text("key"))) {
            return text;
        }
    }
    return NO_SPAN;
}

/*
 * Jansson leaves copies of what it parses in freed memory, and its allocator is the host's to
 * choose. So the key is taken out before Jansson sees the reply. NULL if there is no sound one.
 */
static secret *take_material(buf *body)
{
    const span text = find_key_text(buf_span(body));
    if (text.size == 0) {
        return NULL;
    }
    SCOPED(buf) digits = {0};
    for (size_t i = 0; i < text.size; i++) {
        const bool escapes_slash = i + 1 < text.size && memcmp(text.data + i, "\\/", 2) == 0;
        if (!escapes_slash) {
            buf_append_byte(&digits, text.data[i]);
        }
    }
    memset(body->data + (text.data - body->data), '*', text.size);

    SCOPED(buf) bytes = {0};
    if (!base64_decode(buf_span(&digits), &bytes) || bytes.size != KEY_SIZE) {
        return NULL;
    }
    secret *material = secret_new();
    memcpy(material->bytes, bytes.data, KEY_SIZE);
    return material;
}

static status judge_refusal(long http_status, const char *code)
{
    switch (http_status) {
    case 401:
    case 403:
        return ST_REFUSED;
    case 408:
    case 429:
    case 502:
    case 503:
    case 504:
        return ST_RETRY;
    default:
        break;
    }
    /* Only the service's own word means that a key is gone: any proxy can answer 404. */
    if (text_equal(code, "not_found")) {
        return ST_NOT_FOUND;
    }
    if (text_equal(code, "refused")) {
        return ST_REFUSED;
    }
    if (text_equal(code, "conflict")) {
        return ST_RETRY;
    }
    return text_equal(code, "bad_request") ? ST_USAGE : ST_FAILED;
}

static status read_refusal(long http_status, const json_t *document, error *err)
{
    const json_t *fault = json_object_get(document, "error");
    const char *message = json_get_text(fault, "message");
    if (http_status >= 300 && http_status < 400) {
        return FAIL_HINT(err, ST_FAILED, URL_HINT, "answered %ld, and no redirect is followed",
                         http_status);
    }
    if (message == NULL) {
        error_set(err, "answered %ld", http_status);
    } else {
        error_set(err, "answered %ld: %s", http_status, message);
    }
    const status result = judge_refusal(http_status, json_get_text(fault, "code"));
    if (message == NULL && result == ST_FAILED) {
        error_hint(err, URL_HINT);
    }
    return result;
}

static status lacks(const char *field, error *err)
{
    return FAIL_HINT(err, ST_FAILED, URL_HINT, "answered without a valid \"%s\"", field);
}

static status read_grant(const key_ask *asked, const json_t *document, data_key *key,
                         int64_t *keep_us, error *err)
{
    const char *id = json_get_text(document, "key_id");
    const char *name = json_get_text(document, "name");
    const char *purpose = json_get_text(document, "purpose");
    const json_t *keep_ms = json_object_get(document, "expires_in_ms");
    if (id == NULL || !key_id_parse(id, &key->id)) {
        return lacks("key_id", err);
    }
    if (key->material == NULL) {
        return lacks("key", err);
    }
    if (name == NULL) {
        return lacks("name", err);
    }
    if (purpose != NULL && key_purpose_parse(purpose, &key->purpose, err) != ST_OK) {
        return lacks("purpose", err);
    }
    if (!json_is_integer(keep_ms) || json_integer_value(keep_ms) < 0) {
        return lacks("expires_in_ms", err);
    }
    if (asked->id != NULL ? !span_equal(key_id_span(asked->id), key_id_span(&key->id))
                          : !text_equal(asked->name, name)) {
        return FAIL(err, ST_FAILED, "answered with another key than was asked for");
    }
    key->tenant = string_copy(asked->tenant);
    key->name = string_copy(name);
    *keep_us = MIN_OF(json_integer_value(keep_ms), KEEP_MAX_MS) * MILLISECOND_US;
    return ST_OK;
}

status key_reply_read(const key_ask *asked, long http_status, buf *body, data_key **key,
                      int64_t *keep_us, error *err)
{
    AUTO(data_key) found = memory_new(1, sizeof *found);
    found->material = take_material(body);

    AUTO(json_t) document = json_loadb(buf_text(body), body->size, JSON_REJECT_DUPLICATES, NULL);
    if (http_status != 200) {
        return read_refusal(http_status, document, err);
    }
    if (!json_is_object(document)) {
        return FAIL_HINT(err, ST_FAILED, URL_HINT, "answered with something other than JSON");
    }
    PASS(read_grant(asked, document, found, keep_us, err));
    *key = TAKE(found);
    return ST_OK;
}
