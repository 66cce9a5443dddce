#include "jobs/request.h"

#include <openssl/evp.h>
#include <string.h>

#include "base/tenant.h"
#include "base/text.h"
#include "jobs/kind.h"

typedef struct {
    const char *name;
    json_type type; /* JSON_TRUE stands for either boolean */
    kind_feature feature;
} field;

static const field FIELDS[] = {
    {"id", JSON_STRING, 0},
    {"kind", JSON_STRING, 0},
    {"tenant", JSON_STRING, TAKES_TENANT},
    {"tenants", JSON_ARRAY, TAKES_MANY},
    {"all", JSON_TRUE, TAKES_MANY},
    {"key", JSON_STRING, TAKES_KEY},
    {"root", JSON_STRING, TAKES_ROOT},
    {"lazy", JSON_TRUE, TAKES_LAZY},
    {"sweep_only", JSON_TRUE, TAKES_LAZY},
    {"older_than_seconds", JSON_INTEGER, TAKES_LAZY},
    {"only_due", JSON_TRUE, TAKES_LAZY},
    {"reason", JSON_STRING, 0},
    {"purge", JSON_TRUE, ERASES},
    {"now", JSON_TRUE, ERASES},
    {"max_items_per_second", JSON_INTEGER, 0},
    {"max_bytes_per_second", JSON_INTEGER, 0},
};

void request_clear(request *order)
{
    free(order->id);
    names_clear(&order->tenants);
    free(order->key_name);
    free(order->root);
    free(order->reason);
    *order = (request){0};
}

static const char *type_name(json_type type)
{
    switch (type) {
    case JSON_STRING:
        return "a string";
    case JSON_ARRAY:
        return "an array of strings";
    case JSON_INTEGER:
        return "a whole number, 0 or more";
    default:
        return "true or false";
    }
}

static bool is_text(const json_t *value)
{
    return json_is_string(value) && strlen(json_string_value(value)) == json_string_length(value);
}

static bool has_type(const json_t *value, json_type type)
{
    if (type == JSON_ARRAY) {
        for (size_t i = 0; i < json_array_size(value); i++) {
            if (!is_text(json_array_get(value, i))) {
                return false;
            }
        }
    }
    if (type == JSON_STRING) {
        return is_text(value);
    }
    return type == JSON_TRUE ? json_is_boolean(value)
                             : json_typeof(value) == type && json_integer_value(value) >= 0;
}

static status unknown_field(const char *name, error *err)
{
    const char *known[COUNT_OF(FIELDS) + 1] = {0};
    for (size_t i = 0; i < COUNT_OF(FIELDS); i++) {
        known[i] = FIELDS[i].name;
    }
    error_set(err, "unknown field \"%.64s\"", name);
    const char *near = text_suggest(name, known);
    if (near != NULL) {
        error_hint(err, "did you mean \"%s\"?", near);
    }
    return ST_USAGE;
}

static status check_field(const job_kind *kind, request_origin origin, const char *name,
                          const json_t *value, error *err)
{
    static const char *const LOCAL_ONLY[] = {"now", "offline", "dry_run"};

    for (size_t i = 0; origin != FROM_COMMAND_LINE && i < COUNT_OF(LOCAL_ONLY); i++) {
        if (strcmp(name, LOCAL_ONLY[i]) == 0) {
            return FAIL(err, ST_USAGE, "\"%s\" exists on the command line only", name);
        }
    }
    for (size_t i = 0; i < COUNT_OF(FIELDS); i++) {
        if (strcmp(FIELDS[i].name, name) != 0) {
            continue;
        }
        if (!has_type(value, FIELDS[i].type)) {
            return FAIL(err, ST_USAGE, "\"%s\" must be %s", name, type_name(FIELDS[i].type));
        }
        if (!kind_has(kind, FIELDS[i].feature) && !json_is_false(value)) {
            return FAIL(err, ST_USAGE, "%s takes no \"%s\"", kind->name, name);
        }
        return ST_OK;
    }
    return unknown_field(name, err);
}

static status check_tenants(const request *order, error *err)
{
    if (order->all && order->tenants.count > 0) {
        return FAIL_HINT(err, ST_USAGE, "give one or the other",
                         "the request names tenants and also asks for all");
    }
    if (kind_has(order->kind, TAKES_TENANT) && !order->all && order->tenants.count == 0) {
        return FAIL(err, ST_USAGE, "%s needs a tenant", order->kind->name);
    }
    if (order->tenants.count > REQUEST_TENANTS_MAX) {
        return FAIL(err, ST_USAGE, "a request names at most %s tenants",
                    text_count(REQUEST_TENANTS_MAX).text);
    }
    for (size_t i = 0; i < order->tenants.count; i++) {
        PASS(tenant_check(order->tenants.at[i], err));
    }
    return ST_OK;
}

status request_check_reason(const char *what, const char *reason, bool is_required, error *err)
{
    reason = reason != NULL ? reason : "";
    if (is_required && reason[strspn(reason, " \t\r\n")] == '\0') {
        return FAIL_HINT(err, ST_USAGE, "it goes on record for good; a ticket number will do",
                         "%s needs a reason", what);
    }
    if (!utf8_valid(span_of_text(reason))) {
        return FAIL(err, ST_USAGE, "the reason is not UTF-8");
    }
    if (strlen(reason) > REQUEST_REASON_MAX_SIZE) {
        return FAIL(err, ST_USAGE, "the reason is longer than %d bytes", REQUEST_REASON_MAX_SIZE);
    }
    return ST_OK;
}

static status check_values(const request *order, error *err)
{
    if (order->id != NULL) {
        PASS(name_check("request id", order->id, err));
    }
    if (order->key_name != NULL) {
        PASS(name_check("key name", order->key_name, err));
    }
    if (kind_has(order->kind, TAKES_ROOT)) {
        PASS(name_check("root name", order->root != NULL ? order->root : "", err));
    }
    PASS(
        request_check_reason(order->kind->name, order->reason, kind_has(order->kind, ERASES), err));
    if (order->sweep_only && (order->lazy || order->older_than_seconds > 0)) {
        return FAIL(err, ST_USAGE, "\"sweep_only\" makes no key, so it cannot go with \"%s\"",
                    order->lazy ? "lazy" : "older_than_seconds");
    }
    return check_tenants(order, err);
}

status request_parse(json_t *document, request_origin origin, request *order, error *err)
{
    if (!json_is_object(document)) {
        return FAIL(err, ST_USAGE, "a request is a JSON object");
    }
    if (!is_text(json_object_get(document, "kind"))) {
        return FAIL(err, ST_USAGE, "a request needs \"kind\", a string");
    }
    PASS(kind_find(json_get_text(document, "kind"), &order->kind, err));

    const char *name = NULL;
    json_t *value = NULL;
    json_object_foreach (document, name, value) {
        PASS(check_field(order->kind, origin, name, value, err));
    }

    request_restore(document, order);
    order->id = string_copy(json_get_text(document, "id"));
    order->caps.items = json_get_number(document, "max_items_per_second");
    order->caps.bytes = json_get_number(document, "max_bytes_per_second");

    const json_t *tenants = json_object_get(document, "tenants");
    for (size_t i = 0; i < json_array_size(tenants); i++) {
        names_add(&order->tenants, json_string_value(json_array_get(tenants, i)));
    }
    names_sort(&order->tenants);
    return check_values(order, err);
}

void request_restore(const json_t *options, request *order)
{
    if (json_get_text(options, "tenant") != NULL) {
        names_add(&order->tenants, json_get_text(options, "tenant"));
    }
    order->all = json_get_flag(options, "all");
    order->key_name = string_copy(json_get_text(options, "key"));
    order->root = string_copy(json_get_text(options, "root"));
    order->reason = string_copy(json_get_text(options, "reason"));
    order->lazy = json_get_flag(options, "lazy");
    order->sweep_only = json_get_flag(options, "sweep_only");
    order->older_than_seconds = json_get_number(options, "older_than_seconds");
    order->only_due = json_get_flag(options, "only_due");
    order->purge = json_get_flag(options, "purge");
    order->now = json_get_flag(options, "now");
}

static json_t *true_or_absent(bool flag)
{
    return flag ? json_true() : NULL;
}

json_t *request_options(const request *order)
{
    json_t *options =
        json_pack("{s:s*, s:s*, s:s*, s:s*, s:o*, s:o*, s:o*, s:o*}", "tenant",
                  order->tenants.count == 1 ? order->tenants.at[0] : NULL, "key", order->key_name,
                  "root", order->root, "reason", order->reason, "all", true_or_absent(order->all),
                  "lazy", true_or_absent(order->lazy), "purge", true_or_absent(order->purge), "now",
                  true_or_absent(order->now));
    if (order->sweep_only) {
        json_object_set_new(options, "sweep_only", json_true());
    }
    if (order->only_due) {
        json_object_set_new(options, "only_due", json_true());
    }
    if (order->older_than_seconds > 0) {
        json_object_set_new(options, "older_than_seconds", json_integer(order->older_than_seconds));
    }
    return options;
}

status request_digest(const request *order, uint8_t digest[REQUEST_DIGEST_SIZE], error *err)
{
    AUTO(json_t) options = request_options(order);
    AUTO(char) options_text = json_to_text(options);

    /* Digests are kept for good, so these bytes must never change. No part holds a line break. */
    SCOPED(buf) text = {0};
    buf_format(&text, "%s\n%s\n", order->kind->name, options_text);
    for (size_t i = 0; i < order->tenants.count; i++) {
        buf_append_text(&text, order->tenants.at[i]);
        buf_append_byte(&text, '\n');
    }
    if (EVP_Digest(text.data, text.size, digest, NULL, EVP_sha256(), NULL) != 1) {
        return FAIL(err, ST_FAILED, "OpenSSL cannot run SHA-256");
    }
    return ST_OK;
}
