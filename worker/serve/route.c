#include "worker/serve/route.h"

#include <stdatomic.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/tenant.h"
#include "worker/serve/client.h"
#include "worker/serve/turnstile.h"

enum {
    /* A body may hold as many JSON values as a full batch needs, or a long list of tenants. */
    VALUES_PER_ITEM = 5,
    VALUES_LEAST_LIMIT = 100000,
};

static const struct {
    const char *code;
    unsigned http_status;
} FAULTS[] = {
    [FAULT_BAD_REQUEST] = {"bad_request", 400},
    [FAULT_UNAUTHENTICATED] = {"unauthenticated", 401},
    [FAULT_FORBIDDEN] = {"forbidden", 403},
    [FAULT_NOT_FOUND] = {"not_found", 404},
    [FAULT_BAD_METHOD] = {"method_not_allowed", 405},
    [FAULT_CONFLICT] = {"conflict", 409},
    [FAULT_REFUSED] = {"refused", 409},
    [FAULT_TOO_LARGE] = {"too_large", 413},
    [FAULT_CORRUPT] = {"corrupt", 422},
    [FAULT_INTERNAL] = {"internal", 500},
    [FAULT_UNAVAILABLE] = {"unavailable", 503},
};

bool route_allows(const route_call *call, const char *key_name)
{
    const grants *granted = &call->caller->granted;
    return names_search(&granted->operations, call->chosen->operation) &&
           grants_cover(granted, call->tenant, key_name);
}

status route_require(route_call *call, const char *key_name, error *err)
{
    if (route_allows(call, key_name)) {
        return ST_OK;
    }
    return ROUTE_FAIL(call, FAULT_FORBIDDEN, err, "the client \"%s\" has no grant of %s on that %s",
                      call->caller->name, call->chosen->operation,
                      key_name != NULL ? "key" : "tenant");
}

const char *route_client_name(const route_call *call)
{
    return call->caller->name;
}

/* Jansson's own message quotes the text near the flaw, which may be plaintext. */
static const char *describe_flaw(const json_error_t *flaw)
{
    switch (json_error_code(flaw)) {
    case json_error_duplicate_key:
        return "a field is repeated";
    case json_error_invalid_utf8:
        return "it is not UTF-8";
    case json_error_null_character:
    case json_error_null_byte_in_key:
        return "a string holds a NUL";
    case json_error_premature_end_of_input:
        return "it ends too soon";
    case json_error_stack_overflow:
        return "it is nested too deeply";
    default:
        return "the syntax is wrong";
    }
}

static status parse_body(route_call *call, error *err)
{
    const span bom = span_of_text("\xef\xbb\xbf");
    const size_t most = MAX_OF(VALUES_PER_ITEM * call->max_batch, VALUES_LEAST_LIMIT);
    span text = call->body;
    span_take(&text, span_starts_with(text, bom) ? bom.size : 0);
    if (text.size > most && json_count_values(text) > most) {
        return ROUTE_FAIL(call, FAULT_TOO_LARGE, err,
                          "the body holds more than the limit of %s values", text_count(most).text);
    }
    if (text.size == 0) {
        call->document = json_object();
        return ST_OK;
    }

    json_error_t flaw;
    call->document = json_loadb((const char *)text.data, text.size,
                                JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &flaw);
    if (call->document == NULL) {
        error_set(err, "the body is not valid JSON at byte %d: %s", flaw.position,
                  describe_flaw(&flaw));
        explicit_bzero(&flaw, sizeof flaw);
        return ST_USAGE;
    }
    return ST_OK;
}

status route_body(route_call *call, const char *const *fields, json_t **object, error *err)
{
    if (call->document == NULL) {
        PASS(parse_body(call, err));
    }
    if (!json_is_object(call->document)) {
        return FAIL(err, ST_USAGE, "the body must be a JSON object");
    }
    PASS(fields != NULL ? route_check_fields(call->document, fields, err) : ST_OK);
    *object = call->document;
    return ST_OK;
}

status route_check_name(const char *what, const char *name, const char *const *known, error *err)
{
    for (const char *const *choice = known; *choice != NULL; choice++) {
        if (strcmp(*choice, name) == 0) {
            return ST_OK;
        }
    }
    error_set(err, "unknown %s \"%.64s\"", what, name);
    const char *near = text_suggest(name, known);
    if (near != NULL) {
        error_hint(err, "did you mean \"%s\"?", near);
    }
    return ST_USAGE;
}

status route_check_fields(json_t *object, const char *const *fields, error *err)
{
    if (!json_is_object(object)) {
        return FAIL(err, ST_USAGE, "an item must be a JSON object");
    }
    const char *name = NULL;
    json_t *value = NULL;
    json_object_foreach (object, name, value) {
        PASS(route_check_name("field", name, fields, err));
    }
    return ST_OK;
}

const char *route_parameter(const route_call *call, const char *name)
{
    for (size_t i = 0; i < call->query_keys.count; i++) {
        if (strcmp(call->query_keys.at[i], name) == 0) {
            return call->query_values.at[i];
        }
    }
    return NULL;
}

status route_await_database(route_call *call, error *err)
{
    call->has_database = call->has_database || turnstile_enter(call->database);
    return call->has_database ? ST_OK
                              : FAIL(err, ST_RETRY, "too many calls are waiting for the database");
}

static int append_text(const char *text, size_t size, void *reply)
{
    buf_append(reply, span_of(text, size));
    return 0;
}

void route_reply(route_call *call, json_t *value)
{
    if (json_dump_callback(value, append_text, &call->reply, JSON_COMPACT | JSON_ENCODE_ANY) != 0) {
        abort();
    }
    json_decref(value);
}

static fault fault_of(status result)
{
    switch (result) {
    case ST_USAGE:
        return FAULT_BAD_REQUEST;
    case ST_NOT_FOUND:
        return FAULT_NOT_FOUND;
    case ST_CONFLICT:
        return FAULT_CONFLICT;
    case ST_REFUSED:
        return FAULT_REFUSED;
    case ST_CORRUPT:
        return FAULT_CORRUPT;
    case ST_RETRY:
    case ST_STOPPED:
        return FAULT_UNAVAILABLE;
    default:
        return FAULT_INTERNAL;
    }
}

/* An outage fails every call, and one line a second says enough of each sort. */
static void log_fault(const route_call *call, fault why, const error *problem)
{
    static _Atomic int64_t next_line_us[COUNT_OF(FAULTS)];

    const int64_t now_us = clock_steady_us();
    int64_t due_us = next_line_us[why];
    if (now_us >= due_us &&
        atomic_compare_exchange_strong(&next_line_us[why], &due_us, now_us + SECOND_US)) {
        const bool has_tenant =
            call->tenant != NULL && tenant_check(call->tenant, &(error){0}) == ST_OK;
        LOG_ABOUT(0, NULL, has_tenant ? call->tenant : NULL);
        log_warning("%s %s%s%s: %s", call->chosen->method, call->chosen->path,
                    call->caller != NULL ? " by " : "",
                    call->caller != NULL ? call->caller->actor : "", problem->message);
    }
}

unsigned route_reply_error(route_call *call, status result, const error *problem)
{
    const fault why = call->blame != FAULT_NONE ? call->blame : fault_of(result);
    const char *message = problem->message;
    const char *hint = problem->hint;
    call->blame = FAULT_NONE;
    if (why == FAULT_UNAUTHENTICATED || why == FAULT_FORBIDDEN || why >= FAULT_INTERNAL) {
        log_fault(call, why, problem);
    }
    if (why >= FAULT_INTERNAL) {
        message = why == FAULT_INTERNAL ? "the service has failed; its log says why"
                                        : "the service cannot do that just now; its log says why";
        hint = why == FAULT_INTERNAL ? "" : "try again shortly";
    }
    route_reply(call,
                json_pack("{s:{s:s, s:o, s:o*}}", "error", "code", FAULTS[why].code, "message",
                          json_text(message), "hint", hint[0] != '\0' ? json_text(hint) : NULL));
    return FAULTS[why].http_status;
}
