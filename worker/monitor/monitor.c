#include "worker/monitor/monitor.h"

#include <pthread.h>

#include "base/clock.h"
#include "base/log.h"
#include "worker/http/server.h"
#include "worker/monitor/exposition.h"
#include "worker/monitor/metrics.h"
#include "worker/monitor/readers.h"
#include "worker/readiness.h"

enum {
    CONNECTIONS_MAX = 64
};

#define REQUEST_TIMEOUT_US (5 * SECOND_US)

struct monitor {
    const app *loaded;
    readiness *ready;
    services *readers;
    http_server *server;

    pthread_mutex_t lock;
    pool *workers;
    services *helpers;
};

static void reply_with_status(http_exchange *exchange, unsigned http_status, const char *word)
{
    exchange->http_status = http_status;
    exchange->content_type = "application/json";
    buf_format(&exchange->reply, "{\"status\":\"%s\"}\n", word);
}

static void get_metrics(monitor *self, http_exchange *exchange)
{
    exchange->http_status = 200;
    exchange->content_type = EXPOSITION_TYPE;
    metrics_of_process(self->loaded->roots, &exchange->reply);
    metrics_of_installation(self->readers, &exchange->reply);

    pthread_mutex_lock(&self->lock);
    if (self->workers != NULL) {
        metrics_of_work(self->workers, self->helpers, &exchange->reply);
    }
    pthread_mutex_unlock(&self->lock);
}

/* A restart mends no outage, so this asks nothing of any server. */
static void get_health(monitor *self, http_exchange *exchange)
{
    (void)self;
    reply_with_status(exchange, 200, "ok");
}

static void get_readiness(monitor *self, http_exchange *exchange)
{
    pthread_mutex_lock(&self->lock);
    const bool is_working = self->workers != NULL;
    pthread_mutex_unlock(&self->lock);

    if (is_working && readiness_judge(self->ready, &(error){0}) == ST_OK) {
        reply_with_status(exchange, 200, "ok");
    } else {
        reply_with_status(exchange, 503, "unavailable");
    }
}

static void answer(void *self, http_exchange *exchange)
{
    static const struct {
        const char *path;
        void (*get)(monitor *self, http_exchange *exchange);
    } PAGES[] = {{"/metrics", get_metrics}, {"/healthz", get_health}, {"/readyz", get_readiness}};

    size_t page = 0;
    while (page < COUNT_OF(PAGES) && !text_equal(exchange->path, PAGES[page].path)) {
        page++;
    }
    if (page == COUNT_OF(PAGES)) {
        reply_with_status(exchange, 404, "not_found");
    } else if (text_equal(exchange->method, "GET") || text_equal(exchange->method, "HEAD")) {
        PAGES[page].get(self, exchange);
    } else {
        exchange_set_header(exchange, "Allow", "GET, HEAD");
        reply_with_status(exchange, 405, "bad_method");
    }
}

/* No request has a body, or anything else to set up or release. */
static void do_nothing(void *self, http_exchange *exchange)
{
    (void)self;
    (void)exchange;
}

status monitor_start(const app *loaded, const listen_address *address, monitor **out, error *err)
{
    AUTO(monitor) self = memory_new(1, sizeof *self);
    self->loaded = loaded;
    self->ready = readiness_new(&loaded->space);
    pthread_mutex_init(&self->lock, NULL);
    PASS(services_start(loaded, READERS, &self->readers, err));

    const http_options options = {*address, CONNECTIONS_MAX, REQUEST_TIMEOUT_US, 2 * MINUTE_US};
    const http_handler handler = {do_nothing, answer, do_nothing, .self = self};
    PASS(http_server_start(&options, &handler, &self->server, err));
    log_info("monitoring on %s", http_server_url(self->server));
    *out = TAKE(self);
    return ST_OK;
}

void monitor_free(monitor *self)
{
    if (self->server != NULL) {
        http_server_free(self->server);
    }
    if (self->readers != NULL) {
        services_free(self->readers);
    }
    readiness_free(self->ready);
    pthread_mutex_destroy(&self->lock);
    free(self);
}

void monitor_watch(monitor *self, pool *workers, services *helpers)
{
    pthread_mutex_lock(&self->lock);
    self->workers = workers;
    self->helpers = helpers;
    pthread_mutex_unlock(&self->lock);
}
