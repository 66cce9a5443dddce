/* Reads a key call, alone or as a batch, and runs its operation on each item. */
#include <pthread.h>
#include <string.h>

#include "base/clock.h"
#include "base/tenant.h"
#include "jobs/named_keys.h"
#include "kms/native/format.h"
#include "worker/serve/calls/fields.h"
#include "worker/serve/calls/operations.h"
#include "worker/serve/calls/plain_body.h"
#include "worker/serve/routes.h"

#define KITS_KEPT_US SECOND_US

typedef struct {
    const char *field; /* or NULL */
    const format *layout;
    grant_use use;
    status (*run)(key_work *work, error *err);
} call_kind;

/* What costs more to set up than a small call does, and so is kept for the next one. */
typedef struct kit {
    void *item_stream;
    void *key_stream;
    buf plain;
    buf sealed;
    struct kit *next;
} kit;

typedef struct {
    key_desk *desk;
    pthread_mutex_t lock;
    kit *idle;
    int64_t dropped_us;
} call_state;

static kit *kit_take(call_state *state)
{
    pthread_mutex_lock(&state->lock);
    kit *tools = state->idle;
    state->idle = tools != NULL ? tools->next : NULL;
    pthread_mutex_unlock(&state->lock);
    if (tools == NULL) {
        tools = memory_new(1, sizeof *tools);
        tools->item_stream = NATIVE_FORMAT.stream_new(&NATIVE_FORMAT);
        tools->key_stream = WRAPPED_KEY_FORMAT.stream_new(&WRAPPED_KEY_FORMAT);
    }
    return tools;
}

static void kit_give_back(call_state *state, kit *tools)
{
    pthread_mutex_lock(&state->lock);
    tools->next = state->idle;
    state->idle = tools;
    pthread_mutex_unlock(&state->lock);
}

/* An idle stream still has the key that was derived for its last item. */
static void kits_drop(call_state *state)
{
    pthread_mutex_lock(&state->lock);
    kit *next = TAKE(state->idle);
    pthread_mutex_unlock(&state->lock);
    while (next != NULL) {
        kit *tools = next;
        next = tools->next;
        NATIVE_FORMAT.stream_free(tools->item_stream);
        WRAPPED_KEY_FORMAT.stream_free(tools->key_stream);
        buf_clear(&tools->plain);
        buf_clear(&tools->sealed);
        free(tools);
    }
}

static status read_key_name(span text, char **name, error *err)
{
    if (text.data == NULL) {
        return ST_OK;
    }
    *name = string_copy_part((const char *)text.data, text.size);
    return name_check("key name", *name, err);
}

static status run_item(const call_kind *kind, key_work *work, call_item fields, span batch_key,
                       error *err)
{
    AUTO(char) key = NULL;
    PASS(read_key_name(fields.key.data != NULL ? fields.key : batch_key, &key, err));
    work->value = fields.value;
    work->key = key;

    const status result = kind->run(work, err);
    work->key = NULL;
    buf_truncate(work->plain, 0);
    buf_truncate(work->sealed, 0);
    return result;
}

static status read_item(const call_kind *kind, json_t *object, call_item *fields, error *err)
{
    PASS(route_check_fields(object, (const char *const[]){"key", kind->field, NULL}, err));
    PASS(field_text(object, "key", &fields->key, err));
    return kind->field != NULL ? field_text(object, kind->field, &fields->value, err) : ST_OK;
}

/* The items are in the body, or else in the list. */
static status run_batch(const call_kind *kind, key_work *work, const plain_body *body,
                        const json_t *list, error *err)
{
    route_call *call = work->visit.call;
    AUTO(char) key = NULL;
    PASS(read_key_name(body->top.key, &key, err));
    PASS(key != NULL ? route_require(call, key, err) : ST_OK);

    buf_append_text(&call->reply, "{\"results\":[");
    for (size_t i = 0; i < (list != NULL ? json_array_size(list) : body->count); i++) {
        call_item fields = list != NULL ? (call_item){0} : body->items[i];
        status result =
            list != NULL ? read_item(kind, json_array_get(list, i), &fields, err) : ST_OK;
        buf_append_text(&call->reply, i > 0 ? "," : "");
        if (result == ST_OK) {
            result = run_item(kind, work, fields, body->top.key, err);
        }
        if (result != ST_OK) {
            route_reply_error(call, result, err);
        }
    }
    buf_append_text(&call->reply, "]}");
    return ST_OK;
}

static status run_any_body(const call_kind *kind, key_work *work, error *err)
{
    route_call *call = work->visit.call;
    json_t *object = NULL;
    plain_body body = {0};
    PASS(route_body(call, NULL, &object, err));

    const json_t *list = json_object_get(object, "items");
    if (list == NULL) {
        PASS(read_item(kind, object, &body.top, err));
        return run_item(kind, work, body.top, NO_SPAN, err);
    }
    PASS(route_check_fields(object, (const char *const[]){"items", "key", NULL}, err));
    PASS(field_text(object, "key", &body.top.key, err));
    if (!json_is_array(list)) {
        return FAIL(err, ST_USAGE, "\"items\" must be an array");
    }
    if (json_array_size(list) > call->max_batch) {
        return ROUTE_FAIL(call, FAULT_TOO_LARGE, err, "the batch has %zu items; the limit is %zu",
                          json_array_size(list), call->max_batch);
    }
    return run_batch(kind, work, &body, list, err);
}

static status run_body(const call_kind *kind, key_work *work, error *err)
{
    const route_call *call = work->visit.call;
    SCOPED(plain_body) body = {0};
    if (!plain_body_read(call->body, kind->field, call->max_batch, &body)) {
        return run_any_body(kind, work, err);
    }
    return body.is_batch ? run_batch(kind, work, &body, NULL, err)
                         : run_item(kind, work, body.top, NO_SPAN, err);
}

static status run_call(route_call *call, call_kind kind, error *err)
{
    call_state *state = call->state;
    PASS(named_require_native(&call->loaded->space, call->chosen->operation, err));

    /* No scan reads wrapped keys, so they are outside copies wherever a client keeps them. */
    const bool wraps_keys = kind.layout == &WRAPPED_KEY_FORMAT;
    kit *tools = kit_take(state);
    key_work work = {
        .visit = {state->desk, call, kind.use, .leaves_copies = call->leaves_copies || wraps_keys},
        .layout = kind.layout,
        .stream = wraps_keys ? tools->key_stream : tools->item_stream,
        .field = kind.field,
        .plain = &tools->plain,
        .sealed = &tools->sealed,
    };
    const status result = run_body(&kind, &work, err);
    desk_visit_clear(&work.visit);
    kit_give_back(state, tools);
    return result;
}

static status handle_encrypt(route_call *call, error *err)
{
    return run_call(call, (call_kind){"plaintext", &NATIVE_FORMAT, GRANT_ENCRYPT, work_encrypt},
                    err);
}

static status handle_decrypt(route_call *call, error *err)
{
    return run_call(call, (call_kind){"ciphertext", &NATIVE_FORMAT, GRANT_ENCRYPT, work_open}, err);
}

static status handle_reencrypt(route_call *call, error *err)
{
    return run_call(call, (call_kind){"ciphertext", &NATIVE_FORMAT, GRANT_ENCRYPT, work_move}, err);
}

static status handle_datakey(route_call *call, error *err)
{
    return run_call(call, (call_kind){"key_id", NULL, GRANT_DATA_KEY, work_hand_out}, err);
}

static status handle_generate(route_call *call, error *err)
{
    return run_call(call, (call_kind){NULL, &WRAPPED_KEY_FORMAT, GRANT_DATA_KEY, work_generate},
                    err);
}

static status handle_unwrap(route_call *call, error *err)
{
    return run_call(call, (call_kind){"wrapped", &WRAPPED_KEY_FORMAT, GRANT_DATA_KEY, work_open},
                    err);
}

static status handle_rewrap(route_call *call, error *err)
{
    return run_call(call, (call_kind){"wrapped", &WRAPPED_KEY_FORMAT, GRANT_DATA_KEY, work_move},
                    err);
}

static status calls_open(const app *loaded, void **self, error *err)
{
    AUTO(key_desk) desk = NULL;
    PASS(loaded->store == NULL ? key_desk_open(loaded, &desk, err) : ST_OK);

    call_state *state = memory_new(1, sizeof *state);
    state->desk = TAKE(desk);
    pthread_mutex_init(&state->lock, NULL);
    *self = state;
    return ST_OK;
}

static void calls_tick(void *self)
{
    call_state *state = self;
    if (clock_steady_us() - state->dropped_us >= KITS_KEPT_US) {
        kits_drop(state);
        state->dropped_us = clock_steady_us();
    }
}

static void calls_close(void *self)
{
    call_state *state = self;
    if (state->desk != NULL) {
        key_desk_free(state->desk);
    }
    kits_drop(state);
    pthread_mutex_destroy(&state->lock);
    free(state);
}

static const route ROUTES[] = {
    {"POST", "/v1/tenants/{tenant}/encrypt", ACCESS_KEY, "encrypt", .handle = handle_encrypt},
    {"POST", "/v1/tenants/{tenant}/decrypt", ACCESS_KEY, "decrypt", .handle = handle_decrypt},
    {"POST", "/v1/tenants/{tenant}/reencrypt", ACCESS_KEY, "reencrypt", .handle = handle_reencrypt},
    {"POST", "/v1/tenants/{tenant}/datakey", ACCESS_KEY, "datakey", .handle = handle_datakey},
    {"POST", "/v1/tenants/{tenant}/generate", ACCESS_KEY, "generate", .handle = handle_generate},
    {"POST", "/v1/tenants/{tenant}/unwrap", ACCESS_KEY, "unwrap", .handle = handle_unwrap},
    {"POST", "/v1/tenants/{tenant}/rewrap", ACCESS_KEY, "rewrap", .handle = handle_rewrap},
};

const route_group KEY_CALL_ROUTES = {ROUTES, COUNT_OF(ROUTES), calls_open, calls_tick, calls_close};
