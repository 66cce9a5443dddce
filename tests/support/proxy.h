/* tests/servers/fault_proxy.py, which describes the rules; and a safe AWS environment. */
#pragma once

#include "base/error.h"
#include "tests/support/script.h"

typedef struct {
    script *child;
    char *url;
    char *certificate; /* its own, if it speaks TLS */
} proxy;

/* SCOPED(proxy) faults = proxy_start(...); With a NULL upstream, only rules answer. */
proxy proxy_start(const char *upstream);
proxy proxy_start_tls(const char *upstream);
void proxy_clear(proxy *faults);

/* Replaces the rules, as for script_json but without the brackets, and resets the counts. */
PRINTF_LIKE(2) void proxy_rules(const proxy *faults, const char *format, ...);
void proxy_reset(const proxy *faults);

/* How many requests matched an extended regular expression, over "LINE\nHEADERS\nBODY". */
size_t proxy_count(const proxy *faults, const char *pattern);

/* "peak", the most requests in flight at once; or "connections". */
int64_t proxy_figure(const proxy *faults, const char *name);

/*
 * Removes all that could lead to a real account or a host other than loopback: AWS variables and
 * files, the metadata service and proxies. Then sets the test servers' keys.
 */
void test_isolate_aws(void);
