/* A request for a job. Every way in speaks the same JSON, which docs/jobs.md describes. */
#pragma once

#include "base/json.h"
#include "base/names.h"

enum {
    REQUEST_TENANTS_MAX = 1000000,
    REQUEST_REASON_MAX_SIZE = 4096,
};

typedef struct job_kind job_kind;

/* Per second, across all workers; 0 for no cap. */
typedef struct {
    int64_t items;
    int64_t bytes;
} rate_caps;

/* Owns its strings. Start from {0}. */
typedef struct {
    char *id; /* or NULL, to have one made up */
    const job_kind *kind;
    names tenants; /* sorted, with no repeats */
    bool all;
    char *key_name;
    char *root;
    char *reason;
    bool lazy;
    bool sweep_only;            /* no new key: wait for the old keys' cutoff, and sweep */
    int64_t older_than_seconds; /* only keys of this age get a new version; 0 for all */
    bool only_due;              /* only keys that have reached an age of their own */
    bool purge;
    bool now;
    rate_caps caps;

    /* How the command line gave it. These are never stored. */
    bool offline;
    bool is_dry;
} request;

void request_clear(request *order);

/* Lent; NULL if it is for none or for several. */
static inline const char *request_only_tenant(const request *order)
{
    return order->tenants.count == 1 ? order->tenants.at[0] : NULL;
}

typedef enum {
    FROM_COMMAND_LINE,
    FROM_ELSEWHERE,
} request_origin;

/* ST_USAGE, naming the field, for anything unknown, misplaced, missing or of the wrong type. */
status request_parse(json_t *document, request_origin origin, request *order, error *err);

/* The fields that say what to do: not the id, the kind or the caps, and a tenant only if just one.
 */
json_t *request_options(const request *order);

/* The reverse, for what the ledger stored. */
void request_restore(const json_t *options, request *order);

/* The rules for a reason, which may be NULL. what names the thing that it is for. */
status request_check_reason(const char *what, const char *reason, bool is_required, error *err);

enum {
    REQUEST_DIGEST_SIZE = 32
};

/* Equal for two requests that ask for the same work. */
status request_digest(const request *order, uint8_t digest[REQUEST_DIGEST_SIZE], error *err);
