/*
 * All that [serve] and the [client] sections say, with the files that they name. Read-only once
 * loaded, and counted: a reload makes a new one, and a request keeps the one that it began with.
 */
#pragma once

#include <stdatomic.h>

#include "worker/config.h"
#include "worker/serve/client.h"
#include "worker/serve/options.h"

typedef struct {
    atomic_size_t owners;
    serve_options options;
    tls_keys *keys; /* NULL without TLS */
    client *clients;
    size_t client_count;
} policy;

/* Whether the config has any of those sections. */
bool policy_is_configured(const config *conf);

/* Checks them without reading a file, for commands that do not serve. */
status policy_check(const config *conf, error *err);

/* Errors are ST_USAGE. The result borrows nothing from the config. */
status policy_load(const config *conf, policy **out, error *err);
policy *policy_share(policy *rules);
void policy_free(policy *rules);
DEFINE_AUTO(policy, policy_free)

/* Tells of whatever works, but is probably not what was meant. */
void policy_review(const policy *rules, void (*warn)(void *self, const error *problem), void *self);

/* Lends the client that made a request. ST_REFUSED, saying why, if it is none of them. */
status policy_identify(const policy *rules, http_exchange *exchange, const client **caller,
                       error *err);
