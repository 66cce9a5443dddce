#include "kms/key_cache.h"

#include <pthread.h>
#include <time.h>

#include "base/clock.h"
#include "base/thread.h"
#include "kms/key_shelf.h"

#define SWEEP_EVERY_US (250 * MILLISECOND_US)
#define REFUSAL_KEPT_US SECOND_US
#define DOUBTFUL_KEPT_US SECOND_US
#define RENEWAL_RETRY_US SECOND_US
#define REFUSAL_COST_US (SECOND_US / KEY_CACHE_REFUSALS_PER_SECOND)

enum {
    RATION_COUNT = 4096,
    LATE_GRANTS_AT_MOST = 3,
};

struct key_cache {
    key_cache_options options;
    pthread_t *threads;
    size_t thread_count;

    pthread_mutex_t lock;
    pthread_cond_t fetched;
    pthread_cond_t queued;
    pthread_cond_t stocked;
    bool stops;

    key_shelf shelf;
    struct shelf_list renewals;
    int64_t next_expiry_us;
    uint64_t survey_count;

    /* By the hash of a tenant: when the ids that it was refused will have been paid for. */
    int64_t paid_up_us[RATION_COUNT];
};

typedef struct {
    key_loan loan;
    int64_t renew_us; /* 0 if it is not to be kept */
} fetched_key;

static int64_t *ration_of(key_cache *cache, const char *tenant)
{
    return &cache->paid_up_us[key_shelf_hash(&cache->shelf, span_of_text(tenant)) % RATION_COUNT];
}

static bool is_live(const shelf_entry *entry, int64_t now_us)
{
    return entry != NULL && entry->held.key != NULL && now_us < entry->held.until_us;
}

/* Without the lock. */
static status fetch(const key_cache_options *options, const key_ask *ask, fetched_key *got,
                    error *err)
{
    int64_t keep_us = 0;
    for (int attempt = 0; attempt < LATE_GRANTS_AT_MOST; attempt++) {
        AUTO(data_key) key = NULL;
        const int64_t began_us = options->now_us();
        PASS(options->fetch(options->self, ask, &key, &keep_us, err));
        if (keep_us <= 0 || options->now_us() < began_us + keep_us) {
            got->loan = key_loan_new(TAKE(key), began_us + keep_us);
            got->renew_us = keep_us > 0 ? began_us + keep_us / 2 : 0;
            return ST_OK;
        }
    }
    return FAIL_HINT(
        err, ST_RETRY, "if this lasts, raise key_cache",
        "a key of the tenant \"%s\" took longer to fetch than the %s that it may be kept",
        ask->tenant, duration_format(keep_us).text);
}

static void stock(key_cache *cache, shelf_entry *entry, const fetched_key *got)
{
    if (cache->shelf.keys.count == 0) {
        pthread_cond_signal(&cache->stocked);
    }
    key_shelf_keep(&cache->shelf, entry, &got->loan);
    entry->renew_us = got->renew_us;
    cache->next_expiry_us = MIN_OF(cache->next_expiry_us, got->loan.until_us);
}

static void record_key(key_cache *cache, shelf_entry *entry, const fetched_key *got)
{
    if (got->renew_us == 0) {
        key_shelf_drop(&cache->shelf, entry);
        return;
    }
    if (entry->ask.id == NULL) {
        const key_ask by_id = {entry->ask.tenant, &got->loan.key->id, NULL, entry->ask.variant};
        stock(cache, key_shelf_find_or_add(&cache->shelf, &by_id), got);
    }
    stock(cache, entry, got);
}

static void record_failure(key_cache *cache, shelf_entry *entry, const error *err)
{
    const int64_t now_us = cache->options.now_us();
    free(entry->message);
    free(entry->hint);
    entry->message = string_copy(err->message);
    entry->hint = string_copy(err->hint);

    if (entry->outcome == ST_RETRY || entry->outcome == ST_FAILED || entry->outcome == ST_STOPPED) {
        entry->renew_us = now_us + MIN_OF(RENEWAL_RETRY_US, (entry->held.until_us - now_us) / 4);
    } else if (entry->ask.id == NULL) {
        key_shelf_drop(&cache->shelf, entry);
    } else {
        int64_t *paid_up_us = ration_of(cache, entry->ask.tenant);
        *paid_up_us = MAX_OF(*paid_up_us, now_us) + REFUSAL_COST_US;
        key_shelf_refuse(&cache->shelf, entry, now_us + REFUSAL_KEPT_US);
    }
}

/* Lets go of the lock meanwhile. The entry may be gone afterwards. */
static status refill(key_cache *cache, shelf_entry *entry, key_loan *loan, error *err)
{
    const uint64_t surveys_before = cache->survey_count;
    fetched_key got = {0};
    entry->is_fetching = true;
    pthread_mutex_unlock(&cache->lock);
    const status result = fetch(&cache->options, &entry->ask, &got, err);
    pthread_mutex_lock(&cache->lock);

    /* A survey has missed this key, and what the fetch read may be from before the change. */
    if (result == ST_OK && got.renew_us != 0 && cache->survey_count != surveys_before) {
        got.renew_us = cache->options.now_us();
        got.loan.until_us = MIN_OF(got.loan.until_us, got.renew_us + DOUBTFUL_KEPT_US);
    }
    entry->outcome = result;
    if (result == ST_OK) {
        record_key(cache, entry, &got);
    } else {
        record_failure(cache, entry, err);
    }
    *loan = got.loan;
    entry->is_fetching = false;
    entry->fetch_count++;
    key_shelf_tidy(entry);
    pthread_cond_broadcast(&cache->fetched);
    return result;
}

static void lend(key_cache *cache, shelf_entry *entry, int64_t now_us, key_loan *loan)
{
    *loan = key_loan_share(&entry->held);
    key_shelf_touch(&cache->shelf, entry);
    if (now_us >= entry->renew_us && !entry->is_fetching && !entry->is_queued) {
        entry->is_queued = true;
        TAILQ_INSERT_TAIL(&cache->renewals, entry, in_queue);
        pthread_cond_signal(&cache->queued);
    }
}

static status repeat_failure(const shelf_entry *entry, error *err)
{
    return FAIL_HINT(err, entry->outcome, entry->hint, "%s", entry->message);
}

static status await_fetch(key_cache *cache, shelf_entry *entry, error *err)
{
    const uint64_t count_before = entry->fetch_count;
    entry->waiters++;
    while (entry->fetch_count == count_before) {
        pthread_cond_wait(&cache->fetched, &cache->lock);
    }
    entry->waiters--;

    const status result = entry->outcome == ST_OK ? ST_OK : repeat_failure(entry, err);
    key_shelf_tidy(entry);
    return result;
}

static status check_ration(key_cache *cache, const key_ask *ask, int64_t now_us, error *err)
{
    const int64_t debt_us = *ration_of(cache, ask->tenant) - now_us;
    if (ask->id == NULL || debt_us <= (KEY_CACHE_REFUSALS_AT_ONCE - 1) * REFUSAL_COST_US) {
        return ST_OK;
    }
    return FAIL_HINT(err, ST_RETRY, "try again in a second",
                     "too many unknown key ids were asked for the tenant \"%s\", so this one was "
                     "not looked up",
                     ask->tenant);
}

static status borrow_locked(key_cache *cache, const key_ask *ask, key_loan *loan, error *err)
{
    for (;;) {
        const int64_t now_us = cache->options.now_us();
        shelf_entry *entry = key_shelf_find(&cache->shelf, ask);
        if (entry != NULL && is_live(entry, now_us)) {
            lend(cache, entry, now_us, loan);
            return ST_OK;
        }
        if (entry != NULL && now_us < entry->refused_until_us) {
            return repeat_failure(entry, err);
        }
        if (entry == NULL || !entry->is_fetching) {
            PASS(check_ration(cache, ask, now_us, err));
            return refill(cache, key_shelf_find_or_add(&cache->shelf, ask), loan, err);
        }
        PASS(await_fetch(cache, entry, err));
    }
}

status key_cache_borrow(key_cache *cache, const key_ask *ask, key_loan *loan, error *err)
{
    pthread_mutex_lock(&cache->lock);
    const status result = borrow_locked(cache, ask, loan, err);
    pthread_mutex_unlock(&cache->lock);
    return result;
}

bool key_cache_peek(key_cache *cache, const key_ask *ask, key_loan *loan)
{
    pthread_mutex_lock(&cache->lock);
    const shelf_entry *entry = key_shelf_find(&cache->shelf, ask);
    const bool is_there = is_live(entry, cache->options.now_us());
    if (is_there) {
        *loan = key_loan_share(&entry->held);
    }
    pthread_mutex_unlock(&cache->lock);
    return is_there;
}

static void renew(key_cache *cache, shelf_entry *entry)
{
    SCOPED(key_loan) unused = {0};
    error problem = {0};
    if (refill(cache, entry, &unused, &problem) != ST_OK && cache->options.renewal_failed != NULL) {
        pthread_mutex_unlock(&cache->lock);
        cache->options.renewal_failed(cache->options.self, &problem);
        pthread_mutex_lock(&cache->lock);
    }
}

static void *renew_keys(void *self)
{
    key_cache *cache = self;
    pthread_mutex_lock(&cache->lock);
    while (!cache->stops) {
        shelf_entry *entry = TAILQ_FIRST(&cache->renewals);
        if (entry == NULL) {
            pthread_cond_wait(&cache->queued, &cache->lock);
            continue;
        }
        TAILQ_REMOVE(&cache->renewals, entry, in_queue);
        entry->is_queued = false;

        const int64_t now_us = cache->options.now_us();
        if (is_live(entry, now_us) && now_us >= entry->renew_us && !entry->is_fetching) {
            renew(cache, entry);
        } else {
            key_shelf_tidy(entry);
        }
    }
    pthread_mutex_unlock(&cache->lock);
    return NULL;
}

/* No condition variable can wait on the clock that counts suspend, so this takes short naps. */
static void nap(key_cache *cache)
{
    struct timespec until = {0};
    clock_gettime(CLOCK_MONOTONIC, &until);
    const int64_t nanoseconds = until.tv_nsec + SWEEP_EVERY_US * 1000;
    until.tv_sec += nanoseconds / (SECOND_US * 1000);
    until.tv_nsec = nanoseconds % (SECOND_US * 1000);
    pthread_cond_timedwait(&cache->stocked, &cache->lock, &until);
}

/* It has a thread to itself, since a fetch may hang for longer than a grant lasts. */
static void *sweep_keys(void *self)
{
    key_cache *cache = self;
    pthread_mutex_lock(&cache->lock);
    while (!cache->stops) {
        const int64_t now_us = cache->options.now_us();
        if (now_us >= cache->next_expiry_us) {
            cache->next_expiry_us = key_shelf_expire(&cache->shelf, &cache->shelf.keys, now_us);
        }
        if (cache->shelf.keys.count > 0) {
            nap(cache);
        } else {
            pthread_cond_wait(&cache->stocked, &cache->lock);
        }
    }
    pthread_mutex_unlock(&cache->lock);
    return NULL;
}

static status start_threads(key_cache *cache, error *err)
{
    const size_t wanted = 1 + MAX_OF(cache->options.renewers, 1);
    cache->threads = memory_new(wanted, sizeof *cache->threads);

    while (cache->thread_count < wanted &&
           thread_start(&cache->threads[cache->thread_count],
                        cache->thread_count == 0 ? sweep_keys : renew_keys, cache)) {
        cache->thread_count++;
    }
    return cache->thread_count == wanted
               ? ST_OK
               : FAIL(err, ST_FAILED, "cannot start a thread for the key cache");
}

status key_cache_new(const key_cache_options *options, key_cache **cache, error *err)
{
    AUTO(key_cache) self = memory_new(1, sizeof *self);
    self->options = *options;
    self->options.now_us = options->now_us != NULL ? options->now_us : clock_steady_us;
    key_shelf_init(&self->shelf, MAX_OF(options->capacity, 2));
    TAILQ_INIT(&self->renewals);

    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&self->stocked, &steady);
    pthread_condattr_destroy(&steady);
    pthread_cond_init(&self->fetched, NULL);
    pthread_cond_init(&self->queued, NULL);
    pthread_mutex_init(&self->lock, NULL);

    PASS(start_threads(self, err));
    *cache = TAKE(self);
    return ST_OK;
}

void key_cache_free(key_cache *cache)
{
    pthread_mutex_lock(&cache->lock);
    cache->stops = true;
    pthread_cond_broadcast(&cache->queued);
    pthread_cond_broadcast(&cache->stocked);
    pthread_mutex_unlock(&cache->lock);
    for (size_t i = 0; i < cache->thread_count; i++) {
        pthread_join(cache->threads[i], NULL);
    }

    key_shelf_clear(&cache->shelf);
    pthread_cond_destroy(&cache->stocked);
    pthread_cond_destroy(&cache->fetched);
    pthread_cond_destroy(&cache->queued);
    pthread_mutex_destroy(&cache->lock);
    free(cache->threads);
    free(cache);
}

void key_cache_survey(key_cache *cache, names *tenants)
{
    pthread_mutex_lock(&cache->lock);
    cache->survey_count++;
    key_shelf_expire(&cache->shelf, &cache->shelf.refusals, INT64_MAX);

    const shelf_entry *entry = NULL;
    TAILQ_FOREACH(entry, &cache->shelf.keys.entries, in_row)
    {
        names_add(tenants, entry->ask.tenant);
    }
    pthread_mutex_unlock(&cache->lock);
    names_sort(tenants);
}

void key_cache_notice(key_cache *cache, const data_key *record)
{
    const key_ask by_name = {record->tenant, .name = record->name};
    const key_ask by_id = {record->tenant, .id = &record->id};

    pthread_mutex_lock(&cache->lock);
    if (record->erased || record->state != KEY_ACTIVE) {
        key_shelf_drop_key(&cache->shelf, &by_name, &record->id);
    }
    if (record->erased || record->state == KEY_DESTROYED) {
        key_shelf_drop_key(&cache->shelf, &by_id, &record->id);
    }
    pthread_mutex_unlock(&cache->lock);
}

size_t key_cache_count(key_cache *cache)
{
    pthread_mutex_lock(&cache->lock);
    const size_t count = cache->shelf.keys.count;
    pthread_mutex_unlock(&cache->lock);
    return count;
}
