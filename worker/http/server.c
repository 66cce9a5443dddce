#include "worker/http/server.h"

#include <gnutls/abstract.h>
#include <microhttpd.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "worker/http/peers.h"

#define TLS_PRIORITIES "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2:-RSA:%SERVER_PRECEDENCE"
#define DRAIN_POLL_US (5 * MILLISECOND_US)

enum {
    /* Holds the headers. Above 32 KiB the library maps it, so it never returns to the heap. */
    CONNECTION_MEMORY_SIZE = 36 << 10,
    LINGER_MS = 2000,
};

struct http_server {
    http_options options;
    http_handler handler;
    int socket;
    char *url;
    peers *connected;
    struct MHD_Daemon *daemon;

    atomic_size_t in_flight;
    atomic_bool stops;
};

static void on_connection(void *self, struct MHD_Connection *connection, void **context,
                          enum MHD_ConnectionNotificationCode event)
{
    http_server *server = self;
    if (event == MHD_CONNECTION_NOTIFY_CLOSED) {
        peers_remove(server->connected, *context);
        return;
    }
    const int fd =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    peer *from = peers_add(server->connected, fd, clock_steady_us() + server->options.timeout_us);
    *context = from;
    if (server->handler.share_keys == NULL) {
        return;
    }
    gnutls_session_t session =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_GNUTLS_SESSION)->tls_session;
    from->keys = server->handler.share_keys(server->handler.self);
    if (!tls_keys_apply(from->keys, session)) {
        from->deadline_us = 0;
    }
}

static void *on_request_line(void *self, const char *target, struct MHD_Connection *connection)
{
    (void)target;
    http_server *server = self;
    http_exchange *exchange = memory_new(1, sizeof *exchange);
    exchange->connection = connection;
    exchange->from =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    exchange->from->deadline_us = clock_steady_us() + server->options.timeout_us;
    server->in_flight++;
    return exchange;
}

static size_t leave_encoded(void *self, struct MHD_Connection *connection, char *text)
{
    (void)self;
    (void)connection;
    return strlen(text);
}

static enum MHD_Result send_reply(const http_server *server, http_exchange *exchange)
{
    /* The reply is lent: the library is done with it by the time the request ends. */
    const span reply = buf_span(&exchange->reply);
    struct MHD_Response *response =
        MHD_create_response_from_buffer(reply.size, (void *)reply.data, MHD_RESPMEM_PERSISTENT);
    if (response == NULL) {
        return MHD_NO;
    }
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, exchange->content_type);
    MHD_add_response_header(response, MHD_HTTP_HEADER_CACHE_CONTROL, "no-store");
    MHD_add_response_header(response, MHD_HTTP_HEADER_X_CONTENT_TYPE_OPTIONS, "nosniff");
    if (exchange->header_name != NULL) {
        MHD_add_response_header(response, exchange->header_name, buf_text(&exchange->header_value));
    }
    if (server->stops) {
        MHD_add_response_header(response, MHD_HTTP_HEADER_CONNECTION, "close");
    }

    exchange->from->deadline_us = clock_steady_us() + server->options.timeout_us;
    const enum MHD_Result queued =
        MHD_queue_response(exchange->connection, exchange->http_status, response);
    MHD_destroy_response(response);
    return queued;
}

static enum MHD_Result answer(const http_server *server, http_exchange *exchange)
{
    if (exchange->http_status == 0) {
        exchange->from->deadline_us = NO_DEADLINE;
        server->handler.answer(server->handler.self, exchange);
    }
    buf_clear(&exchange->body);
    return send_reply(server, exchange);
}

static enum MHD_Result on_headers(const http_server *server, http_exchange *exchange)
{
    size_t lengths = 0;
    const char *length = exchange_header(exchange, MHD_HTTP_HEADER_CONTENT_LENGTH, &lengths);
    const bool is_chunked =
        exchange_header(exchange, MHD_HTTP_HEADER_TRANSFER_ENCODING, NULL) != NULL;
    int64_t size = 0;

    /* A proxy might frame such a body otherwise, and take part of it for someone's request. */
    if (lengths + is_chunked > 1 || (length != NULL && !text_to_number(length, &size))) {
        return MHD_NO;
    }
    exchange->is_admitted = true;
    server->handler.admit(server->handler.self, exchange);
    exchange->is_too_large = (uint64_t)size > exchange->max_body;

    /* An answer at this point ends the connection, so one to a request with no body waits. */
    exchange->has_unread_body =
        (size > 0 || is_chunked) && (exchange->http_status != 0 || exchange->is_too_large);
    return exchange->has_unread_body ? answer(server, exchange) : MHD_YES;
}

/* The library takes no answer in the middle of a body, so the rest of a long one is dropped. */
static void on_body(http_exchange *exchange, span part)
{
    if (exchange->is_too_large || part.size > exchange->max_body - exchange->body.size) {
        exchange->is_too_large = true;
        buf_clear(&exchange->body);
    } else {
        buf_append(&exchange->body, part);
    }
}

static enum MHD_Result on_request(void *self, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version, const char *part,
                                  size_t *part_size, void **context)
{
    (void)connection;
    (void)version;
    http_exchange *exchange = *context;
    if (!exchange->is_admitted) {
        exchange->method = method;
        exchange->path = path;
        return on_headers(self, exchange);
    }
    if (*part_size > 0) {
        on_body(exchange, span_of(part, *part_size));
        *part_size = 0;
        return MHD_YES;
    }
    return answer(self, exchange);
}

/* Closing on unread bytes resets the connection, and a client still sending loses the answer. */
static void linger(const http_server *server, const peer *from)
{
    uint8_t dropped[16 << 10];
    struct pollfd waiting = {from->socket, POLLIN, 0};
    if (from->keys == NULL) {
        (void)shutdown(from->socket, SHUT_WR);
    }
    while (!server->stops && clock_steady_us() < from->deadline_us &&
           poll(&waiting, 1, LINGER_MS) > 0 && read(from->socket, dropped, sizeof dropped) > 0) {
    }
    explicit_bzero(dropped, sizeof dropped);
}

static void on_request_end(void *self, struct MHD_Connection *connection, void **context,
                           enum MHD_RequestTerminationCode how)
{
    (void)connection;
    http_server *server = self;
    http_exchange *exchange = TAKE(*context);
    if (exchange == NULL) {
        return;
    }
    if (exchange->is_admitted) {
        server->handler.release(server->handler.self, exchange);
    }
    if (exchange->has_unread_body && how == MHD_REQUEST_TERMINATED_COMPLETED_OK) {
        linger(server, exchange->from);
    }
    exchange->from->deadline_us = clock_steady_us() + server->options.idle_timeout_us;
    buf_clear(&exchange->body);
    buf_clear(&exchange->reply);
    buf_clear(&exchange->header_value);
    free(exchange);
    server->in_flight--;
}

/* The library wants some source of certificates, but each connection is given its own. */
static int offer_no_certificate(gnutls_session_t session, const gnutls_datum_t *authorities,
                                int authority_count, const gnutls_pk_algorithm_t *algorithms,
                                int algorithm_count, gnutls_pcert_st **chain, unsigned *chain_count,
                                gnutls_privkey_t *key)
{
    (void)session, (void)authorities, (void)authority_count, (void)algorithms;
    (void)algorithm_count, (void)chain, (void)chain_count, (void)key;
    return -1;
}

static status start_threads(http_server *server, error *err)
{
    PASS(peers_start((size_t)server->options.max_connections, &server->connected, err));

    const bool has_tls = server->handler.share_keys != NULL;
    const unsigned flags = MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD |
                           MHD_USE_ITC | (has_tls ? MHD_USE_TLS : 0);
    const struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, server->socket, NULL},
        {MHD_OPTION_CONNECTION_LIMIT, (intptr_t)server->options.max_connections, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, CONNECTION_MEMORY_SIZE, NULL},
        {MHD_OPTION_NOTIFY_CONNECTION, (intptr_t)on_connection, server},
        {MHD_OPTION_URI_LOG_CALLBACK, (intptr_t)on_request_line, server},
        {MHD_OPTION_UNESCAPE_CALLBACK, (intptr_t)leave_encoded, NULL},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)on_request_end, server},
        {has_tls ? MHD_OPTION_HTTPS_PRIORITIES : MHD_OPTION_END, 0, (void *)TLS_PRIORITIES},
        {MHD_OPTION_HTTPS_CERT_CALLBACK, 0, (void *)offer_no_certificate},
        {MHD_OPTION_END, 0, NULL},
    };
    server->daemon = MHD_start_daemon(flags, 0, NULL, NULL, on_request, server, MHD_OPTION_ARRAY,
                                      options, MHD_OPTION_END);
    if (server->daemon == NULL) {
        return FAIL(err, ST_FAILED, "libmicrohttpd cannot serve %s", server->url);
    }
    return ST_OK;
}

static char *make_url(const listen_address *address, bool has_tls)
{
    const char *scheme = has_tls ? "https" : "http";
    if (address->any.sa_family == AF_UNIX) {
        return string_format("%s+unix://%s", scheme, address->local.sun_path);
    }
    AUTO(char) text = address_format(address);
    return string_format("%s://%s", scheme, text);
}

status http_server_start(const http_options *options, const http_handler *handler,
                         http_server **out, error *err)
{
    AUTO(http_server) server = memory_new(1, sizeof *server);
    server->options = *options;
    server->handler = *handler;
    server->socket = -1;
    PASS(address_listen(&server->options.address, &server->socket, err));
    server->url = make_url(&server->options.address, handler->share_keys != NULL);

    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const status result = start_threads(server, err);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    PASS(result);
    *out = TAKE(server);
    return ST_OK;
}

const char *http_server_url(const http_server *server)
{
    return server->url;
}

void http_server_free(http_server *server)
{
    server->stops = true;
    if (server->socket >= 0) {
        address_release(&server->options.address);
    }
    if (server->daemon != NULL) {
        /* It cannot be closed while the library's thread runs, but this refuses newcomers. */
        MHD_quiesce_daemon(server->daemon);
        (void)shutdown(server->socket, SHUT_RDWR);
        while (server->in_flight > 0) {
            clock_sleep(DRAIN_POLL_US);
        }
        MHD_stop_daemon(server->daemon);
    }
    if (server->socket >= 0) {
        close(server->socket);
    }
    if (server->connected != NULL) {
        peers_free(server->connected);
    }
    free(server->url);
    free(server);
}
