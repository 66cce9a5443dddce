/*
 * What the key database keeps beside tenants' keys, so that it is backed up and restored with them:
 * the signing key, signed records, legal holds, what has become of roots, and events for the audit
 * log. Thread-safe.
 */
#pragma once

#include "base/json.h"
#include "base/pg.h"
#include "kms/root.h"
#include "kms/signature.h"

typedef struct custody custody;

/* Makes the signing key, and with it the first intermediate key, unless that has been done. */
status custody_prepare(custody *keeper, error *err);

/* is_marked: whether a place for receipts has ever been marked with this key. */
status custody_public_key(custody *keeper, public_key *key, bool *is_marked, error *err);
status custody_set_marked(custody *keeper, error *err);

/* The same, followed by the former signing keys; and having more keys count as former ones. */
status custody_public_keys(custody *keeper, public_keys *keys, bool *is_marked, error *err);
status custody_trust_keys(custody *keeper, const public_keys *keys, error *err);

/* Appends a signature. It needs the root. */
status custody_sign(custody *keeper, span message, buf *signature, error *err);

/* Keeps other writers of records waiting for as long as the handle lives. */
status custody_lock_records(custody *keeper, pg **lock, error *err);

typedef struct {
    const char *name;
    int64_t sequence;
    const char *type;
    const char *tenant;
    const char *request_id; /* or NULL */
    const char *state;      /* or NULL */
    const char *document;
} signed_record;

status custody_next_sequence(custody *keeper, int64_t *sequence, error *err);
status custody_add_record(custody *keeper, const signed_record *record, error *err);

/* Appends, in order, those of the names that no record has. */
status custody_unknown_records(custody *keeper, const names *candidates, names *unknown,
                               error *err);

/* Any field may be left zero. */
typedef struct {
    const char *type;
    const char *tenant;
    const char *request_id;
    bool only_latest; /* of each request */
    const char *state;
    const names *except;        /* by name */
    const names *unanswered_by; /* types: no record of these has the same request id */
} record_query;

/* Appends the documents, oldest first. */
status custody_records(custody *keeper, const record_query *query, names *documents, error *err);

/* Places a hold, in place of any other, or with a NULL reason lifts it. time is RFC 3339. */
status custody_set_hold(custody *keeper, const char *tenant, const char *reason, const char *actor,
                        const char *time, error *err);

/* A tenant's hold, or with NULL all holds, as an array of {tenant, reason, placed_by, placed_at}.
 */
status custody_holds(custody *keeper, const char *tenant, json_t **holds, error *err);

typedef struct {
    bool is_needed; /* a key that still exists is wrapped by it */
    root_fate fate;

    /* For one that is gone. The attester is empty if the provider said so. */
    int64_t gone_us;
    char attester[512];
} root_record;

/*
 * With asks, a root that is neither needed nor known to be gone is looked for at its provider.
 * ST_NOT_FOUND for one that is not on record.
 */
status custody_root(custody *keeper, const char *name, bool asks, root_record *record, error *err);

/* Appends the roots that were seen to open an application's keys before they were ever active. */
status custody_outside_roots(custody *keeper, names *found, error *err);

/* Records, in the current actor's name, that a root is gone. ST_REFUSED if it plainly is not. */
status custody_attest_root(custody *keeper, const char *name, error *err);

/* The oldest events that the audit log has not taken yet, as a JSON array; and dropping them. */
status custody_events(custody *keeper, size_t limit, buf *events, size_t *count, error *err);
status custody_drop_events(custody *keeper, const buf *events, error *err);
