/* The [serve] section. */
#pragma once

#include "worker/http/server.h"

/* Owns its paths. Start from {0}. */
typedef struct {
    http_options http;
    tls_files tls; /* all NULL without TLS */
    bool proxy_ends_tls;
    int64_t max_body;
    int64_t max_batch;
} serve_options;

void serve_options_clear(serve_options *options);

/* Reads no file. Errors are ST_USAGE. */
status serve_options_read(const settings *section, serve_options *options, error *err);

/* Refuses plain HTTP that other machines can reach, unless a proxy is said to end TLS. */
status serve_options_check_exposure(const settings *section, const serve_options *options,
                                    error *err);

/* Whether they agree in all that is fixed once the server has started. */
bool serve_options_listen_alike(const serve_options *a, const serve_options *b);
