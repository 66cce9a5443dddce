/* serve: the HTTP service, until a signal comes. */
#include "base/clock.h"
#include "base/log.h"
#include "worker/commands/commands.h"
#include "worker/commands/flags.h"
#include "worker/output.h"
#include "worker/serve/presence.h"
#include "worker/serve/router.h"
#include "worker/signals.h"

#define TICK_US (50 * MILLISECOND_US)

static const service_kind *const SERVICES[] = {&PRESENCE, NULL};

static const flag FLAG_ROUTES = {"routes", NULL, "list the routes and what allows each, and exit"};

static json_t *list_routes(void)
{
    json_t *list = json_array();
    for (const route_group *const *group = ROUTE_GROUPS; *group != NULL; group++) {
        for (size_t i = 0; i < (*group)->count; i++) {
            const route *one = &(*group)->routes[i];
            const bool takes_kind = one->access == ACCESS_JOBS && one->operation == NULL;
            json_array_append_new(list, json_pack("{s:s, s:s, s:s?}", "method", one->method, "path",
                                                  one->path, "allow",
                                                  takes_kind ? "the job's kind" : one->operation));
        }
    }
    return list;
}

static void print_routes(const json_t *list)
{
    static const char *const HEADINGS[] = {"METHOD", "PATH", "ALLOW", NULL};

    SCOPED(table) grid = {HEADINGS, {0}};
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *one = json_array_get(list, i);
        const char *allow = json_get_text(one, "allow");
        table_add(&grid, "%s", json_get_text(one, "method"));
        table_add(&grid, "%s", json_get_text(one, "path"));
        table_add(&grid, "%s", allow != NULL ? allow : "-");
    }
    table_print(&grid, "");
}

static void warn(void *self, const error *problem)
{
    (void)self;
    log_warning("%s; hint: %s", problem->message, problem->hint);
}

static status read_again(const app *loaded, const policy *first, policy **rules, error *err)
{
    AUTO(config) conf = NULL;
    PASS(config_load(loaded->conf->path, &conf, err));
    PASS(policy_load(conf, rules, err));
    if (((*rules)->keys != NULL) != (first->keys != NULL)) {
        return FAIL(err, ST_USAGE, "turning TLS on or off takes a restart");
    }
    return ST_OK;
}

static void reload(const app *loaded, const policy *first, router *routes)
{
    error problem = {0};
    AUTO(policy) rules = NULL;
    if (read_again(loaded, first, &rules, &problem) != ST_OK) {
        log_warning("not reloaded, so the old clients and certificates stay: %s", problem.message);
        return;
    }
    policy_review(rules, warn, NULL);
    if (!serve_options_listen_alike(&first->options, &rules->options)) {
        log_warning("listen, max_connections and the timeouts stay as they were until a restart");
    }
    router_replace_policy(routes, rules);
    log_info("reloaded %zu client%s%s", rules->client_count, text_plural(rules->client_count),
             rules->keys != NULL ? " and the certificates" : "");
}

static status serve(const app *loaded, policy *rules, error *err)
{
    AUTO(services) helpers = NULL;
    AUTO(router) routes = NULL;
    AUTO(http_server) server = NULL;
    PASS(services_start(loaded, SERVICES, &helpers, err));
    PASS(router_open(loaded, rules, &routes, err));
    const http_handler handler = router_handler(routes);
    PASS(http_server_start(&rules->options.http, &handler, &server, err));
    log_info("serving on %s to %zu client%s", http_server_url(server), rules->client_count,
             text_plural(rules->client_count));

    while (!signals_caught()) {
        if (signals_take_hangup()) {
            reload(loaded, rules, routes);
        }
        router_tick(routes);
        clock_sleep(TICK_US);
    }
    log_info("stopping, once the requests in hand are answered");
    return ST_OK;
}

/* A wrong root ends the service. One whose provider is down will be back. */
static status check_root(keyring *ring, error *err)
{
    const status result = ring->check_root(ring, NULL, err);
    if (result == ST_RETRY) {
        log_warning("%s; the service is not ready until its root is", err->message);
        return ST_OK;
    }
    return result;
}

static status run_serve(invocation *call, error *err)
{
    if (flag_given(call, &FLAG_ROUTES)) {
        invocation_answer(call, list_routes(), print_routes);
        return ST_OK;
    }
    const workspace *space = NULL;
    AUTO(policy) rules = NULL;
    PASS(flags_choose_log_format(call, err));
    signals_catch();
    signals_divert_hangup();
    PASS(app_load(call->config_path, &call->loaded, err));
    PASS(policy_load(call->loaded->conf, &rules, err));
    PASS(invocation_connect(call, &space, err));
    PASS(check_root(space->ring, err));
    policy_review(rules, warn, NULL);

    log_set_level(LOG_LEVEL_INFO);
    PASS(serve(call->loaded, rules, err));
    log_info("service stopped");
    if (call->json) {
        AUTO(json_t) result = json_pack("{s:s}", "stopped", "signal");
        say_json(result);
    }
    return ST_OK;
}

const command COMMAND_SERVE = {
    .name = "serve",
    .flags = FLAGS(&FLAG_ROUTES, &FLAG_LOG_FORMAT),
    .summary = "Answer applications' calls over HTTP",
    .details = "It encrypts, decrypts and takes orders for jobs, as far as each [client] is\n"
               "allowed. A worker must do the jobs. SIGHUP reloads clients and certificates;\n"
               "SIGTERM answers the requests in hand and exits.",
    .example = "serve",
    .run = run_serve,
};
