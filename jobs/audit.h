/*
 * The audit log: a hash chain in the ledger. Each event is written in the transaction that causes
 * it, in whichever database that is, and is chained afterwards, exactly once.
 */
#pragma once

#include "base/json.h"
#include "jobs/workspace.h"

enum {
    AUDIT_HASH_SIZE = 32
};

typedef struct {
    int64_t sequence;
    uint8_t hash[AUDIT_HASH_SIZE];
} audit_link;

/* As {sequence, hash}. */
json_t *audit_link_json(const audit_link *link);

/* Adds an event in the current actor's name, on the ledger or within one of its transactions. */
status audit_note(pg *ledger, const char *event, const char *tenant, const json_t *detail,
                  error *err);

/* Chains all that is waiting. head may be NULL. */
status audit_seal(const workspace *space, audit_link *head, error *err);

typedef struct {
    const char *tenant; /* or NULL */
    int64_t after;      /* a sequence number; negative for the latest entries */
    int64_t limit;
} audit_filter;

/* An array of entries in order, each with its hash. */
status audit_list(pg *ledger, const audit_filter *filter, json_t **entries, error *err);

/*
 * Walks the whole chain. pins is an array of {sequence, hash, holder} that it must pass through.
 * ST_CORRUPT names the first entry that was edited or removed.
 */
status audit_verify(pg *ledger, const json_t *pins, audit_link *head, error *err);
