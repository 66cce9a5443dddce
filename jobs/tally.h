/* What a piece of work found and did. It reaches the ledger with that work's checkpoint. */
#pragma once

#include "base/json.h"
#include "base/pg.h"
#include "kms/key.h"

enum {
    FAILURES_KEPT = 10000,
    MENTIONS_KEPT = 100,
    NOTES_KEPT = 20,
};

/* seen is the sum of rewritten, current, skipped and failed. */
typedef struct {
    int64_t seen;
    int64_t rewritten;
    int64_t current;
    int64_t skipped;
    int64_t conflicts;
    int64_t failed;
    int64_t bytes_seen;
    int64_t bytes_rewritten;
} job_counts;

typedef struct {
    int64_t items;
    int64_t bytes;
} amount;

/* Stand in the census for the key of items that have none. */
#define CENSUS_PLAINTEXT "plaintext"
#define CENSUS_UNREADABLE "unreadable"

/* Stands there for the source, where what is counted is the DEKs under a KEK. */
#define CENSUS_WRAPPED_KEYS "(keys)"

typedef struct {
    char *tenant;
    char *source;
    label key;
    char *key_name;
    int64_t key_version;
    amount size;
} census_line;

/* Start from {0}. */
typedef struct {
    job_counts counts;
    amount planned; /* work that this added to the step */
    amount done;    /* work of the step that this finished */
    names notes;
    json_t *failures; /* an array of {source, tenant, name, error}, or NULL */
    json_t *mentions; /* an array of {source, name}, or NULL */

    census_line *census; /* a tenant's lines stand together */
    size_t census_count;
    size_t census_capacity;
    json_t *census_places; /* an index, which may name lines that have been trimmed */
} tally;

void tally_clear(tally *sum);

/* Counts something as seen and failed, and names it. */
void tally_fail(tally *sum, const char *source, const char *tenant, const char *name,
                const char *problem);

/* For work that is cut short: its next turn meets the same failures, and names them. */
void tally_forget_failures(tally *sum);

/* Names an item that is no failure. */
void tally_mention(tally *sum, const char *source, const char *name);

/* Counts one item under a key or, if that is NULL, under one of the CENSUS_ names. */
void tally_count(tally *sum, const char *source, const char *tenant, const data_key *key,
                 const char *keyless, uint64_t size);

/* Keeps only the first lines. */
void tally_trim_census(tally *sum, size_t count);

/* Something for the operator to know that is no failure. */
PRINTF_LIKE(2) void tally_note(tally *sum, const char *format, ...);

/* Adds it to a job whose row the transaction holds. */
status tally_store(pg *txn, int64_t job_id, const tally *sum, error *err);

/* Reads a job's first failures, and the first lines of its census: limit of each. */
status tally_load(pg *ledger, int64_t job_id, size_t limit, tally *sum, error *err);

/* Reads all of a job's census for some tenants. */
status tally_load_census(pg *ledger, int64_t job_id, const names *tenants, tally *sum, error *err);

/* Reads a job's mentions, as a tally holds them. */
status tally_load_mentions(pg *ledger, int64_t job_id, json_t **mentions, error *err);
