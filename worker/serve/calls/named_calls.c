/* Named secrets, and the creation of named keys. None of this is cached. */
#include "base/clock.h"
#include "base/encoding.h"
#include "jobs/named_keys.h"
#include "jobs/secrets.h"
#include "worker/serve/calls/fields.h"
#include "worker/serve/routes.h"

static status read_key_order(route_call *call, named_key_order *order, error *err)
{
    static const char *const FIELDS[] = {"name", "purpose", "max_age_seconds", NULL};

    json_t *body = NULL;
    span name = NO_SPAN;
    span purpose = NO_SPAN;
    int64_t max_age = 0;
    PASS(route_body(call, FIELDS, &body, err));
    PASS(field_text(body, "name", &name, err));
    PASS(field_text(body, "purpose", &purpose, err));
    PASS(field_count(body, "max_age_seconds", &max_age, err));
    if (name.data == NULL) {
        return FAIL(err, ST_USAGE, "\"name\" is missing");
    }
    *order = (named_key_order){call->tenant, (const char *)name.data, PURPOSE_ENCRYPT,
                               .max_age_us = MIN_OF(max_age, INT64_MAX / SECOND_US) * SECOND_US};
    return purpose.data != NULL
               ? key_purpose_parse((const char *)purpose.data, &order->purpose, err)
               : ST_OK;
}

static status create_key(route_call *call, error *err)
{
    named_key_order order;
    json_t *key = NULL;
    bool is_new = false;
    PASS(read_key_order(call, &order, err));
    PASS(route_require(call, order.name, err));
    PASS(route_await_database(call, err));
    PASS(named_key_create(&call->loaded->space, &order, &key, &is_new, err));
    call->http_status = is_new ? 201 : 200;
    route_reply(call, key);
    return ST_OK;
}

static status permit_key(void *call, const char *key_name, error *err)
{
    return route_require(call, key_name, err);
}

/* key_name may be NULL. */
static status begin_secret_call(route_call *call, const char *key_name, secret_call *out,
                                error *err)
{
    *out = (secret_call){call->tenant, call->name, key_name, .permit = permit_key, .self = call};
    PASS(key_name != NULL ? route_require(call, key_name, err) : ST_OK);
    return route_await_database(call, err);
}

static status list_secrets(route_call *call, error *err)
{
    secret_call which;
    json_t *list = NULL;
    PASS(begin_secret_call(call, route_parameter(call, "key"), &which, err));
    const status result = secrets_list(&call->loaded->space, &which, &list, err);

    /* The secrets that were left out are no fault of the call's. */
    call->blame = FAULT_NONE;
    PASS(result);
    route_reply(call, json_pack("{s:o}", "secrets", list));
    return ST_OK;
}

static status put_secret(route_call *call, error *err)
{
    static const char *const FIELDS[] = {"value", "key", "if_version", NULL};

    json_t *body = NULL;
    span text = NO_SPAN;
    span key = NO_SPAN;
    int64_t version = -1;
    SCOPED(buf) value = {0};
    PASS(route_body(call, FIELDS, &body, err));
    PASS(field_text(body, "value", &text, err));
    PASS(field_text(body, "key", &key, err));
    PASS(field_count(body, "if_version", &version, err));
    PASS(field_decode(text, "value", &value, err));
    if (value.size > SECRET_VALUE_MAX_SIZE) {
        return ROUTE_FAIL(call, FAULT_TOO_LARGE, err, "the value is larger than the limit of %s",
                          text_bytes(SECRET_VALUE_MAX_SIZE).text);
    }

    secret_call which;
    json_t *about = NULL;
    PASS(begin_secret_call(call, (const char *)key.data, &which, err));
    which.checks_version = version >= 0;
    which.version = MAX_OF(version, 0);
    PASS(secrets_put(&call->loaded->space, &which, buf_span(&value), &about, err));
    route_reply(call, about);
    return ST_OK;
}

static status get_secret(route_call *call, error *err)
{
    secret_call which;
    json_t *about = NULL;
    SCOPED(buf) value = {0};
    PASS(begin_secret_call(call, route_parameter(call, "key"), &which, err));
    PASS(secrets_get(&call->loaded->space, &which, &value, &about, err));

    /* The value goes in place of the closing brace, so that Jansson never has a copy. */
    route_reply(call, about);
    buf_truncate(&call->reply, call->reply.size - 1);
    buf_append_byte(&call->reply, ',');
    field_write_bytes("value", buf_span(&value), &call->reply);
    buf_append_byte(&call->reply, '}');
    return ST_OK;
}

static status delete_secret(route_call *call, error *err)
{
    const char *condition = route_parameter(call, "if_version");
    int64_t version = 0;
    if (condition != NULL && !text_to_number(condition, &version)) {
        return FAIL(err, ST_USAGE, "\"if_version\" must be a whole number, 0 or more");
    }

    secret_call which;
    json_t *about = NULL;
    PASS(begin_secret_call(call, route_parameter(call, "key"), &which, err));
    which.checks_version = condition != NULL;
    which.version = version;
    PASS(secrets_delete(&call->loaded->space, &which, &about, err));
    route_reply(call, about);
    return ST_OK;
}

static const char SECRET_PATH[] = "/v1/tenants/{tenant}/secrets/{name}";
static const char *const BY_KEY[] = {"key", NULL};
static const char *const BY_KEY_AND_VERSION[] = {"key", "if_version", NULL};

static const route ROUTES[] = {
    {"POST", "/v1/tenants/{tenant}/keys", ACCESS_KEY, "create-key", NULL, create_key, NULL},
    {"GET", "/v1/tenants/{tenant}/secrets", ACCESS_KEY, "list-secrets", "secrets", list_secrets,
     BY_KEY},
    {"PUT", SECRET_PATH, ACCESS_KEY, "put-secret", "secrets", put_secret, NULL},
    {"GET", SECRET_PATH, ACCESS_KEY, "get-secret", "secrets", get_secret, BY_KEY},
    {"DELETE", SECRET_PATH, ACCESS_KEY, "delete-secret", "secrets", delete_secret,
     BY_KEY_AND_VERSION},
};

const route_group NAMED_ROUTES = {.routes = ROUTES, .count = COUNT_OF(ROUTES)};
