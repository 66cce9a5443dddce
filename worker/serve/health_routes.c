/* /healthz and /readyz, which anyone may ask. */
#include "worker/readiness.h"
#include "worker/serve/routes.h"

#define GOOD_NEWS "{\"status\":\"ok\"}"

static status health_open(const app *loaded, void **state, error *err)
{
    (void)err;
    *state = readiness_new(&loaded->space);
    return ST_OK;
}

static void health_close(void *state)
{
    readiness_free(state);
}

static status get_health(route_call *call, error *err)
{
    (void)err;
    buf_append_text(&call->reply, GOOD_NEWS);
    return ST_OK;
}

static status get_readiness(route_call *call, error *err)
{
    if (readiness_judge(call->state, err) != ST_OK) {
        return ST_RETRY;
    }
    buf_append_text(&call->reply, GOOD_NEWS);
    return ST_OK;
}

static const route ROUTES[] = {
    {"GET", "/healthz", ACCESS_OPEN, .handle = get_health},
    {"GET", "/readyz", ACCESS_OPEN, .handle = get_readiness},
};

const route_group HEALTH_ROUTES = {
    ROUTES,
    COUNT_OF(ROUTES),
    .open = health_open,
    .close = health_close,
};
