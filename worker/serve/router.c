#include "worker/serve/router.h"

#include <pthread.h>
#include <string.h>

#include "base/actor.h"
#include "base/clock.h"
#include "base/tenant.h"
#include "worker/http/path.h"
#include "worker/serve/turnstile.h"

enum {
    DATABASE_PLACES = 16
};

struct router {
    const app *loaded;
    turnstile *database;
    void **states; /* of the groups that are open, in their order */
    size_t open_count;

    pthread_mutex_t lock;
    policy *rules;
};

/* A call, and what it borrows from. */
typedef struct {
    route_call call;
    policy *rules;
    buf tenant;
    buf name;
} passage;

status router_open(const app *loaded, policy *rules, router **out, error *err)
{
    AUTO(router) self = memory_new(1, sizeof *self);
    self->loaded = loaded;
    self->database = turnstile_new(DATABASE_PLACES, rules->options.http.timeout_us);
    self->rules = policy_share(rules);
    pthread_mutex_init(&self->lock, NULL);

    for (size_t capacity = 0; ROUTE_GROUPS[self->open_count] != NULL; self->open_count++) {
        const route_group *group = ROUTE_GROUPS[self->open_count];
        self->states = memory_grow(self->states, self->open_count, &capacity, sizeof(void *));
        self->states[self->open_count] = NULL;
        if (group->open != NULL) {
            PASS(group->open(loaded, &self->states[self->open_count], err));
        }
    }
    *out = TAKE(self);
    return ST_OK;
}

void router_free(router *self)
{
    for (size_t i = 0; i < self->open_count; i++) {
        if (ROUTE_GROUPS[i]->close != NULL) {
            ROUTE_GROUPS[i]->close(self->states[i]);
        }
    }
    pthread_mutex_destroy(&self->lock);
    policy_free(self->rules);
    turnstile_free(self->database);
    free(self->states);
    free(self);
}

void router_tick(router *self)
{
    for (size_t i = 0; i < self->open_count; i++) {
        if (ROUTE_GROUPS[i]->tick != NULL) {
            ROUTE_GROUPS[i]->tick(self->states[i]);
        }
    }
}

void router_replace_policy(router *self, policy *rules)
{
    pthread_mutex_lock(&self->lock);
    policy *former = self->rules;
    self->rules = policy_share(rules);
    pthread_mutex_unlock(&self->lock);
    policy_free(former);
}

static policy *share_policy(router *self)
{
    pthread_mutex_lock(&self->lock);
    policy *rules = policy_share(self->rules);
    pthread_mutex_unlock(&self->lock);
    return rules;
}

static status find_route(const router *self, http_exchange *exchange, route_call *call, error *err)
{
    SCOPED(buf) methods = {0};
    for (size_t group = 0; group < self->open_count; group++) {
        for (size_t i = 0; i < ROUTE_GROUPS[group]->count; i++) {
            const route *one = &ROUTE_GROUPS[group]->routes[i];
            if (!path_matches(one->path, exchange->path)) {
                continue;
            }
            if (strcmp(one->method, exchange->method) == 0) {
                call->chosen = one;
                call->state = self->states[group];
                return ST_OK;
            }
            buf_format(&methods, "%s%s", methods.size > 0 ? ", " : "", one->method);
        }
    }
    if (methods.size == 0) {
        return FAIL_HINT(err, ST_NOT_FOUND, "`keyturn serve --routes` lists them",
                         "there is no such route");
    }
    exchange_set_header(exchange, "Allow", buf_text(&methods));
    return ROUTE_FAIL(call, FAULT_BAD_METHOD, err, "this route takes %s", buf_text(&methods));
}

/* Leaves *name alone if the route has no such place. */
static status read_place(const route_call *call, const char *path, const char *place, buf *storage,
                         const char **name, error *err)
{
    const span segment = path_segment(call->chosen->path, path, place);
    if (segment.data == NULL) {
        return ST_OK;
    }
    if (!path_decode(segment, storage)) {
        return FAIL_HINT(err, ST_USAGE, "write a % in a name as %25",
                         "the path's %s has a broken escape, or a NUL", place);
    }
    *name = buf_text(storage);
    return ST_OK;
}

static status read_target(const http_exchange *exchange, passage *visit, error *err)
{
    static const char *const NONE[] = {NULL};

    route_call *call = &visit->call;
    PASS(read_place(call, exchange->path, "{tenant}", &visit->tenant, &call->tenant, err));
    PASS(read_place(call, exchange->path, "{name}", &visit->name, &call->name, err));
    PASS(read_place(call, exchange->path, "{id}", &visit->name, &call->name, err));
    PASS(call->tenant != NULL ? tenant_check(call->tenant, err) : ST_OK);
    PASS(call->name != NULL ? name_check("name in the path", call->name, err) : ST_OK);

    if (!exchange_query(exchange, &call->query_keys, &call->query_values)) {
        return FAIL(err, ST_USAGE, "the query has a broken escape, or repeats a parameter");
    }
    const char *const *known = call->chosen->parameters != NULL ? call->chosen->parameters : NONE;
    for (size_t i = 0; i < call->query_keys.count; i++) {
        PASS(route_check_name("parameter", call->query_keys.at[i], known, err));
    }
    return ST_OK;
}

/* By the config alone, so the answer cannot depend on what exists. */
static status check_access(route_call *call, error *err)
{
    const route *chosen = call->chosen;
    const grants *granted = &call->caller->granted;
    const bool has_operation =
        chosen->operation != NULL && names_search(&granted->operations, chosen->operation);
    if (chosen->access == ACCESS_JOBS) {
        return has_operation || granted->kinds.count > 0
                   ? ST_OK
                   : ROUTE_FAIL(call, FAULT_FORBIDDEN, err,
                                "the client \"%s\" has no grant of any kind of job",
                                call->caller->name);
    }
    if (chosen->access == ACCESS_KEY && has_operation && grants_touch(granted, call->tenant)) {
        return ST_OK;
    }
    return route_require(call, NULL, err);
}

static status vet(const router *self, http_exchange *exchange, passage *visit, error *err)
{
    route_call *call = &visit->call;
    PASS(find_route(self, exchange, call, err));
    if (call->chosen->access == ACCESS_OPEN) {
        return ST_OK;
    }
    if (policy_identify(visit->rules, exchange, &call->caller, err) != ST_OK) {
        exchange_set_header(exchange, "WWW-Authenticate", "Bearer realm=\"keyturn\"");
        call->blame = FAULT_UNAUTHENTICATED;
        return ST_REFUSED;
    }
    PASS(read_target(exchange, visit, err));
    PASS(check_access(call, err));
    call->leaves_copies = call->caller->leaves_copies;
    exchange->max_body = (size_t)visit->rules->options.max_body;
    return ST_OK;
}

static void conclude(http_exchange *exchange, route_call *call, status result, const error *problem)
{
    if (result != ST_OK) {
        buf_truncate(&call->reply, 0);
        call->http_status = route_reply_error(call, result, problem);
    }
    if (call->http_status == 503) {
        exchange_set_header(exchange, "Retry-After", "1");
    }
    buf_append_byte(&call->reply, '\n');
    exchange->http_status = call->http_status;
    exchange->content_type = "application/json";
    exchange->reply = call->reply;
    call->reply = (buf){0};
}

static void admit(void *opaque, http_exchange *exchange)
{
    router *self = opaque;
    passage *visit = memory_new(1, sizeof *visit);
    exchange->context = visit;
    visit->rules = share_policy(self);
    visit->call = (route_call){
        .loaded = self->loaded,
        .max_batch = (size_t)visit->rules->options.max_batch,
        .http_status = 200,
        .database = self->database,
    };

    error problem = {0};
    const status result = vet(self, exchange, visit, &problem);
    if (result != ST_OK) {
        conclude(exchange, &visit->call, result, &problem);
    }
}

static status handle(const http_exchange *exchange, route_call *call, error *err)
{
    if (exchange->is_too_large) {
        return ROUTE_FAIL(call, FAULT_TOO_LARGE, err, "the body is larger than the limit of %s",
                          text_bytes(exchange->max_body).text);
    }
    ACT_FOR(call->caller != NULL ? call->caller->actor : NULL);
    call->body = buf_span(&exchange->body);
    return call->chosen->handle(call, err);
}

static void answer(void *self, http_exchange *exchange)
{
    (void)self;
    route_call *call = &((passage *)exchange->context)->call;
    error problem = {0};
    const status result = handle(exchange, call, &problem);

    /* Now, and not when a slow client has taken the answer. */
    if (call->has_database) {
        turnstile_leave(call->database);
    }
    json_decref(TAKE(call->document));
    conclude(exchange, call, result, &problem);
}

static void release(void *self, http_exchange *exchange)
{
    (void)self;
    passage *visit = exchange->context;
    names_clear(&visit->call.query_keys);
    names_clear(&visit->call.query_values);
    buf_clear(&visit->tenant);
    buf_clear(&visit->name);
    policy_free(visit->rules);
    free(visit);
}

static tls_keys *share_keys(void *self)
{
    AUTO(policy) rules = share_policy(self);
    return tls_keys_share(rules->keys);
}

http_handler router_handler(router *self)
{
    AUTO(policy) rules = share_policy(self);
    return (http_handler){admit, answer, release, rules->keys != NULL ? share_keys : NULL, self};
}
