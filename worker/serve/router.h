/* From a request to its route: who sent it, whether they may, and the handler. Thread-safe. */
#pragma once

#include "worker/serve/policy.h"
#include "worker/serve/route.h"

typedef struct router router;

/* Opens every group of routes, and takes a share of the policy. */
status router_open(const app *loaded, policy *rules, router **out, error *err);
void router_free(router *self);
DEFINE_AUTO(router, router_free)

http_handler router_handler(router *self);

/* For the requests and connections that begin from now on. Takes a share. */
void router_replace_policy(router *self, policy *rules);

void router_tick(router *self);
