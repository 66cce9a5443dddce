/*
 * Keeps granted data keys in memory, for no longer than each grant allows. Thread-safe. It knows
 * nothing of where keys come from, and needs neither libpq nor a keyring.
 *
 * - A grant runs on clock_steady_us, from before its fetch began. No key is lent after that, and it
 *   is wiped within a quarter of a second, or else when its last loan ends.
 * - Callers who want the same key share one fetch, and its failure.
 * - A key that is borrowed in the second half of its grant is fetched again in the background. If
 *   that meets a passing fault, the key serves out its grant; if it is refused, the key goes at
 * once.
 * - A key that was fetched by name can be borrowed by its id too.
 * - Ids come from data, which anyone may have made up. So the refusal of an id is remembered for a
 *   second and displaces no key, and a tenant's refused ids are rationed: beyond the ration, an id
 *   that is not cached is ST_RETRY without a fetch.
 *
 * It has threads of its own, which take no signals and do not survive a fork.
 */
#pragma once

#include "base/names.h"
#include "kms/key.h"

enum {
    KEY_CACHE_REFUSALS_AT_ONCE = 50,
    KEY_CACHE_REFUSALS_PER_SECOND = 10,
};

typedef struct {
    const char *tenant;
    const key_id *id; /* or NULL for the active key of this name: */
    const char *name;
    unsigned variant; /* the caller's own: asks that differ in it never share a key or a fetch */
} key_ask;

typedef struct {
    /*
     * Gives a key, which the cache takes, and how long it may be kept. With 0 it is lent to the one
     * caller and not kept. ST_RETRY, ST_FAILED and ST_STOPPED are passing faults, and any other
     * failure is a refusal. It is called from any thread, several at once, with no lock held.
     */
    status (*fetch)(void *self, const key_ask *ask, data_key **key, int64_t *keep_us, error *err);
    void *self;

    size_t capacity; /* in asks, so a key counts once by name and once by id; at least 2 */
    size_t renewers; /* threads for fetching in the background; 0 means 1 */

    /* Hears of a background fetch that failed, as no caller does. Has no lock held; may be NULL. */
    void (*renewal_failed)(void *self, const error *problem);

    int64_t (*now_us)(void); /* for tests; NULL for clock_steady_us */
} key_cache_options;

/* A key on loan, for one piece of work that begins now. Start from {0}. */
typedef struct {
    const data_key *key;
    int64_t until_us; /* when its grant ends, by clock_steady_us */
    struct kept_key *kept;
} key_loan;

/* Ends the loan, if there is one. It may outlast the cache. */
void key_loan_clear(key_loan *loan);

typedef struct key_cache key_cache;

status key_cache_new(const key_cache_options *options, key_cache **cache, error *err);

/* Waits for background fetches, and wipes every key. No other call may be under way. */
void key_cache_free(key_cache *cache);
DEFINE_AUTO(key_cache, key_cache_free)

/* Fills an empty loan, fetching the key if need be. */
status key_cache_borrow(key_cache *cache, const key_ask *ask, key_loan *loan, error *err);

/* The same if the key is there. It never fetches or waits, and does not count as a use. */
bool key_cache_peek(key_cache *cache, const key_ask *ask, key_loan *loan);

/*
 * For an owner who hears that some keys have changed: appends the tenants of the cached keys, to be
 * looked up and passed to key_cache_notice. Remembered refusals are dropped, and what is being
 * fetched at this moment is kept for a second at most.
 */
void key_cache_survey(key_cache *cache, names *tenants);

/* Drops a key if its record says erased or destroyed, and its name's entry unless it is active. */
void key_cache_notice(key_cache *cache, const data_key *record);

/* How many asks have a key in memory. */
size_t key_cache_count(key_cache *cache);
