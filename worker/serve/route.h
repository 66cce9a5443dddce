/*
 * What a route of `keyturn serve` is, what its handler gets, and how it answers.
 *
 * Each connection has a thread, so a handler may block, and runs beside any number of others. By
 * the time it is called the client is known, the path's names are decoded and checked, the route's
 * access is granted, the whole body is in, and the thread acts for the client in the audit log.
 */
#pragma once

#include "base/json.h"
#include "worker/app.h"

typedef struct client client;
typedef struct route route;
typedef struct turnstile turnstile;

/* The "code" of an error, which also decides the HTTP status. */
typedef enum {
    FAULT_NONE,
    FAULT_BAD_REQUEST,     /* 400, ST_USAGE */
    FAULT_UNAUTHENTICATED, /* 401 */
    FAULT_FORBIDDEN,       /* 403 */
    FAULT_NOT_FOUND,       /* 404, ST_NOT_FOUND */
    FAULT_BAD_METHOD,      /* 405 */
    FAULT_CONFLICT,        /* 409, ST_CONFLICT */
    FAULT_REFUSED,         /* 409, ST_REFUSED */
    FAULT_TOO_LARGE,       /* 413 */
    FAULT_CORRUPT,         /* 422, ST_CORRUPT */
    FAULT_INTERNAL,        /* 500, ST_FAILED */
    FAULT_UNAVAILABLE,     /* 503, ST_RETRY and ST_STOPPED */
} fault;

/* One request. All of it is lent until the handler returns. */
typedef struct {
    const app *loaded;
    const route *chosen;
    void *state; /* of the route's group */

    const char *tenant; /* {tenant}, or NULL */
    const char *name;   /* {name} or {id}, or NULL */
    span body;
    size_t max_batch;

    /* The client's calls leave ciphertext outside every source: it lacks `copies = sources`. */
    bool leaves_copies;

    /* The answer: JSON text, which is wiped once it is sent. It is dropped if the handler fails. */
    buf reply;
    unsigned http_status; /* starts as 200 */

    /* Set through ROUTE_FAIL, where a status alone does not say enough. */
    fault blame;

    /* For the functions below. */
    const client *caller;
    names query_keys;
    names query_values;
    turnstile *database;
    bool has_database;
    json_t *document;
} route_call;

/* What a client needs before the body is read and the handler is called. */
typedef enum {
    ACCESS_TENANT, /* the operation, on the whole tenant */
    ACCESS_KEY,    /* the operation, on the tenant or any key of it: the handler must ask which */
    ACCESS_JOBS,   /* any kind of job, or the operation if any: the handler must ask for what */
    ACCESS_OPEN,   /* nothing, and there is no caller */
} route_access;

struct route {
    const char *method;
    const char *path; /* as in the OpenAPI file, such as /v1/tenants/{tenant}/secrets/{name} */
    route_access access;

    /* Its word in `allow`; and another that allows it along with others, or NULL. */
    const char *operation;
    const char *family;

    status (*handle)(route_call *call, error *err);
    const char *const *parameters; /* those that its query may have, ending with NULL; or NULL */
};

/* Routes that share a state. The three functions may be NULL. */
typedef struct {
    const route *routes;
    size_t count;

    /* Before the first request. The databases are connected. */
    status (*open)(const app *loaded, void **state, error *err);

    /* Every 50 ms or so, beside the handlers, on the thread that takes signals: do not block. */
    void (*tick)(void *state);

    /* After the last request. */
    void (*close)(void *state);
} route_group;

/* All that is served, ending with NULL. In routes.c. */
extern const route_group *const ROUTE_GROUPS[];

/* Whether the client may do the route's operation on that key of the tenant; NULL for all keys. */
bool route_allows(const route_call *call, const char *key_name);

/* The same, failing as forbidden. The message does not name the key, which may be news. */
status route_require(route_call *call, const char *key_name, error *err);

/* The client's name: NAME of [client NAME]. */
const char *route_client_name(const route_call *call);

/*
 * The body as a JSON object, which the call owns. Refuses repeated fields, and any that is not in
 * fields, which ends with NULL; NULL for fields takes any. No body is {}. Errors quote no value.
 */
status route_body(route_call *call, const char *const *fields, json_t **object, error *err);

/* That check of fields alone, for an item of a batch. */
status route_check_fields(json_t *object, const char *const *fields, error *err);

/* Refuses a name that is not in known, and suggests the nearest. what is such as "field". */
status route_check_name(const char *what, const char *name, const char *const *known, error *err);

/* A parameter of the query, decoded; or NULL. */
const char *route_parameter(const route_call *call, const char *name);

/*
 * Call before using a database or a root. It waits for one of the few places that there are, which
 * the call then keeps, so that many clients do not become as many database connections. ST_RETRY if
 * none comes free in time. A second call costs nothing.
 */
status route_await_database(route_call *call, error *err);

/* Appends a value to the reply, and takes it. */
void route_reply(route_call *call, json_t *value);

/* return ROUTE_FAIL(call, FAULT_TOO_LARGE, err, "a batch has at most %zu items", most); */
#define ROUTE_FAIL(call, why, err, ...) ((call)->blame = (why), FAIL((err), ST_USAGE, __VA_ARGS__))

/*
 * Appends {"error": {"code", "message", "hint"?}} to the reply, clears the blame, and returns the
 * HTTP status that goes with it. The router does this for a handler that fails; a batch does it for
 * an item. The cause of a 5xx goes to the log, and not to the client.
 */
unsigned route_reply_error(route_call *call, status result, const error *problem);
