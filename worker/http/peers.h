/*
 * A server's open connections, each with a deadline, and the thread that cuts off those that miss
 * it. A deadline is for a whole stage, so sending a byte now and then does not put it off.
 */
#pragma once

#include <stdatomic.h>

#include "base/buf.h"
#include "worker/http/tls.h"

#define NO_DEADLINE INT64_MAX

typedef struct peer peer;

struct peer {
    int socket;
    _Atomic int64_t deadline_us; /* by clock_steady_us */
    tls_keys *keys;              /* owned; NULL without TLS */

    /* What its certificate last proved, by which authorities (owned), and when to look again. */
    buf spiffe_id;
    tls_keys *judged_by;
    int64_t judge_again_us;

    peer *previous;
    peer *next;
};

typedef struct peers peers;

/* Warns, once a minute at most, of reaching the limit; the server enforces it. */
status peers_start(size_t limit, peers **out, error *err);

/* None may be left. */
void peers_free(peers *all);

NEVER_NULL peer *peers_add(peers *all, int socket, int64_t deadline_us);

/* Frees it. Call this before its socket is closed. */
void peers_remove(peers *all, peer *one);
