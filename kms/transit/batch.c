#include <string.h>

#include "base/text.h"
#include "kms/transit/internal.h"

/* Encrypting creates a missing key, of the type that the request names: so it names no real one. */
#define NO_TYPE "none"

enum {
    /* A server may limit the strings in a request to 1,000, and an item has up to seven. */
    REQUEST_MAX_ITEMS = 128,
    VERSION_MAX_DIGITS = 9,
};

static const char *const VERBS[] = {"encrypt", "decrypt", "rewrap"};

int64_t transit_version_of(span ciphertext)
{
    const span start = span_of_text("vault:v");
    span rest = ciphertext;
    if (!span_equal(span_take(&rest, start.size), start) || !text_is_printable(ciphertext)) {
        return 0;
    }
    int64_t version = 0;
    for (size_t i = 0; i < rest.size && i <= VERSION_MAX_DIGITS; i++) {
        if (rest.data[i] < '0' || rest.data[i] > '9') {
            return rest.data[i] == ':' ? version : 0;
        }
        version = version * 10 + (rest.data[i] - '0');
    }
    return 0;
}

static json_t *describe(const transit_batch *batch, const transit_item *item, size_t position)
{
    json_t *entry = json_pack("{s:o,s:o}", "context", remote_bytes(item->context), "reference",
                              json_sprintf("%zu", position));
    if (batch->verb == TRANSIT_ENCRYPT) {
        json_object_set_new(entry, "plaintext", remote_bytes(item->input));
    } else {
        json_object_set_new(entry, "ciphertext",
                            json_stringn((const char *)item->input.data, item->input.size));
    }
    if (batch->verb != TRANSIT_DECRYPT) {
        json_object_set_new(entry, "key_version", json_integer(batch->version));
    }
    return entry;
}

/* Only words that are known to be about the bytes may call them damaged. */
static status take_error(const transit_batch *batch, const char *text, int code, transit_item *item,
                         error *err)
{
    if (batch->verb != TRANSIT_ENCRYPT && strstr(text, "(too old)") != NULL) {
        item->outcome = TRANSIT_TOO_OLD;
        return ST_OK;
    }
    if (batch->verb != TRANSIT_ENCRYPT && (strstr(text, "message authentication failed") != NULL ||
                                           text_starts_with(text, "invalid ciphertext"))) {
        item->outcome = TRANSIT_INVALID;
        return ST_OK;
    }
    AUTO(char) quote = remote_quote(text);
    return FAIL_HINT(
        err, code >= 500 ? ST_RETRY : ST_USAGE, "look at the key with `bao read` or `vault read`",
        "Transit cannot %s with the key \"%s\": %s", VERBS[batch->verb], batch->key, quote);
}

static status take_result(const transit_batch *batch, const json_t *result, size_t position,
                          int code, transit_item *item, error *err)
{
    /* Older servers do not repeat the reference. */
    AUTO(char) expected = string_format("%zu", position);
    const char *reference = json_get_text(result, "reference");
    if (reference != NULL && !text_equal(reference, expected)) {
        return FAIL(err, ST_RETRY, "Transit answered a batch out of order");
    }
    const char *problem = json_get_text(result, "error");
    if (problem != NULL && problem[0] != '\0') {
        return take_error(batch, problem, code, item, err);
    }

    const char *ciphertext = json_get_text(result, "ciphertext");
    if (batch->verb == TRANSIT_DECRYPT) {
        if (!remote_get_bytes(result, "plaintext", &item->output) || item->output.size == 0) {
            return FAIL(err, ST_RETRY, "Transit's reply lacks a plaintext");
        }
    } else if (ciphertext != NULL &&
               transit_version_of(span_of_text(ciphertext)) == batch->version) {
        buf_append_text(&item->output, ciphertext);
    } else {
        return FAIL(err, ST_RETRY, "Transit's reply lacks a ciphertext of the version asked for");
    }
    item->outcome = TRANSIT_DONE;
    return ST_OK;
}

static status explain(transit *engine, http_loop *loop, const char *name,
                      const vault_request *request, const remote_reply *reply, error *err)
{
    const char *complaint = vault_complaint(reply);
    if (reply->code == 400 && (strstr(complaint, "encryption key not found") != NULL ||
                               strstr(complaint, "unknown key type " NO_TYPE) != NULL)) {
        return transit_no_such_key(engine, name, err);
    }

    /* To a token that may not create keys, encrypting with a missing one is denied. */
    SCOPED(transit_key) key = {0};
    if (reply->code == 403 && transit_key_read(engine, loop, name, &key, err) == ST_NOT_FOUND) {
        return ST_NOT_FOUND;
    }
    PASS(vault_judge(&engine->server, request, reply, err));
    return FAIL(err, ST_RETRY, "Transit's reply has no results");
}

static status exchange(transit *engine, http_loop *loop, const transit_batch *batch,
                       transit_item *const *items, size_t count, error *err)
{
    json_t *input = json_array();
    AUTO(json_t) body = json_pack("{s:o}", "batch_input", input);
    for (size_t i = 0; i < count; i++) {
        json_array_append_new(input, describe(batch, items[i], i));
    }
    if (batch->verb == TRANSIT_ENCRYPT) {
        json_object_set_new(body, "type", json_string(NO_TYPE));
    }

    AUTO(char) path = string_format("%s/%s/%s", engine->mount, VERBS[batch->verb], batch->key);
    const vault_request request = {"POST", path, body};
    SCOPED(remote_reply) reply = {0};
    PASS(transit_send(engine, loop, &request, &reply, err));

    /* The code says little: items fail under 200, and succeed under 400. */
    const json_t *results = json_object_get(json_object_get(reply.json, "data"), "batch_results");
    if (!json_is_array(results)) {
        return explain(engine, loop, batch->key, &request, &reply, err);
    }
    if (json_array_size(results) != count) {
        return FAIL(err, ST_RETRY, "Transit answered a batch of %zu with %zu results", count,
                    json_array_size(results));
    }
    for (size_t i = 0; i < count; i++) {
        PASS(take_result(batch, json_array_get(results, i), i, reply.code, items[i], err));
    }
    return ST_OK;
}

status transit_run(transit *engine, http_loop *loop, const transit_batch *batch, error *err)
{
    transit_item *chosen[REQUEST_MAX_ITEMS];
    size_t count = 0;
    for (size_t i = 0; i < batch->count; i++) {
        transit_item *item = &batch->items[i];
        item->outcome = TRANSIT_INVALID;
        buf_truncate(&item->output, 0);
        if (batch->verb == TRANSIT_ENCRYPT || transit_version_of(item->input) > 0) {
            chosen[count++] = item;
        }
        if (count == REQUEST_MAX_ITEMS || (count > 0 && i + 1 == batch->count)) {
            PASS(exchange(engine, loop, batch, chosen, count, err));
            count = 0;
        }
    }
    return ST_OK;
}
