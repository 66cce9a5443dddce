/*
 * An HTTP server on libmicrohttpd, which knows nothing of what it serves. Each connection has a
 * thread, so a handler that blocks holds up no other. Bodies and replies are wiped after use.
 */
#pragma once

#include "worker/http/address.h"
#include "worker/http/exchange.h"

typedef struct {
    /* Once the headers are in. Sets max_body; or answers, and then the body is not read. */
    void (*admit)(void *self, http_exchange *exchange);

    /* Once the body is in, or is known to be too large. Must answer, by setting http_status. */
    void (*answer)(void *self, http_exchange *exchange);

    /* After every admit, however the request ended. */
    void (*release)(void *self, http_exchange *exchange);

    /* A share of the keys for a new connection. NULL for a server without TLS. */
    tls_keys *(*share_keys)(void *self);

    void *self;
} http_handler;

typedef struct {
    listen_address address;
    int64_t max_connections;
    int64_t timeout_us;      /* to begin a first request; to send one; to take its answer */
    int64_t idle_timeout_us; /* to begin a further one */
} http_options;

typedef struct http_server http_server;

/* The handler's self must outlive the server. No thread of the server takes signals. */
status http_server_start(const http_options *options, const http_handler *handler,
                         http_server **out, error *err);

/* Such as http://127.0.0.1:8060, with the real port; or http+unix://PATH. Lent. */
const char *http_server_url(const http_server *server);

/* Takes no more connections, waits for the requests that have begun, and closes the rest. */
void http_server_free(http_server *server);
DEFINE_AUTO(http_server, http_server_free)
