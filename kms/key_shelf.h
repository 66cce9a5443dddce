/* The entries of a key cache: found by their ask, and bounded. The cache's lock covers all of it.
 */
#pragma once

#include <sys/queue.h>

#include "kms/key_cache.h"

/* A key that entries and loans share. The last of them to let go wipes it, under any lock or none.
 */
typedef struct kept_key kept_key;

/* Takes the key. The loan is the first share. */
key_loan key_loan_new(data_key *key, int64_t until_us);
key_loan key_loan_share(const key_loan *loan);

typedef struct shelf_entry {
    key_ask ask;
    key_id id;
    uint64_t hash;

    /* It holds a key, or a refusal, or neither. */
    key_loan held;
    int64_t renew_us;
    int64_t refused_until_us;

    /* How the last fetch ended. */
    uint64_t fetch_count;
    status outcome;
    char *message;
    char *hint;

    /* While any of these is set, it stays on the shelf though it holds nothing. */
    bool is_fetching;
    bool is_queued;
    size_t waiters;

    LIST_ENTRY(shelf_entry) in_bucket;
    TAILQ_ENTRY(shelf_entry) in_row;
    TAILQ_ENTRY(shelf_entry) in_queue;
} shelf_entry;

TAILQ_HEAD(shelf_list, shelf_entry);
LIST_HEAD(shelf_bucket, shelf_entry);

typedef struct {
    struct shelf_list entries; /* the longest unused first */
    size_t count;
    size_t capacity;
} shelf_row;

typedef struct {
    struct shelf_bucket *buckets;
    size_t bucket_count;
    uint64_t seed;
    shelf_row keys;
    shelf_row refusals;
} key_shelf;

/* It must not move afterwards. */
void key_shelf_init(key_shelf *shelf, size_t capacity);
void key_shelf_clear(key_shelf *shelf);

uint64_t key_shelf_hash(const key_shelf *shelf, span bytes);

/* NULL if there is none. */
shelf_entry *key_shelf_find(const key_shelf *shelf, const key_ask *ask);
NEVER_NULL shelf_entry *key_shelf_find_or_add(key_shelf *shelf, const key_ask *ask);

/* These replace what the entry holds, and may displace another entry of the same row. */
void key_shelf_keep(key_shelf *shelf, shelf_entry *entry, const key_loan *loan);
void key_shelf_refuse(key_shelf *shelf, shelf_entry *entry, int64_t until_us);

/* Makes an entry that holds a key the last to be displaced. */
void key_shelf_touch(key_shelf *shelf, shelf_entry *entry);

/* Frees the entry if it holds nothing and nobody needs it. */
void key_shelf_tidy(shelf_entry *entry);

/* Empties the entry, and tidies it. */
void key_shelf_drop(key_shelf *shelf, shelf_entry *entry);

/* Drops the entries that hold that key for the ask, in any variant. */
void key_shelf_drop_key(key_shelf *shelf, const key_ask *ask, const key_id *id);

/* Drops what has run out by then, and returns when the next will. */
int64_t key_shelf_expire(key_shelf *shelf, shelf_row *row, int64_t now_us);
