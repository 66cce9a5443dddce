#include "kms/key_cache.h"

#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "base/clock.h"
#include "tests/support/check.h"

#define KEEP_US (100 * SECOND_US)

/* Waits until a condition holds, and fails the test if it never does. */
#define AWAIT(condition)                                              \
    do {                                                              \
        for (int waits = 0; waits < 30000 && !(condition); waits++) { \
            clock_sleep(MILLISECOND_US);                              \
        }                                                             \
        CHECK(condition);                                             \
    } while (0)

enum {
    CROWD_SIZE = 8,
    FIRST_UNKNOWN_ID = 100,
};

/* Where keys come from. A key's id and its first byte are its version. */
static struct {
    _Atomic int64_t now_us;
    _Atomic int64_t keep_us;
    _Atomic int64_t delay_us;
    atomic_int active;
    atomic_int failure;
    atomic_int fetches;
    atomic_int complaints;
    atomic_int clock_reads;
    atomic_bool hangs;
} world;

static const key_ask BY_NAME = {"acme", .name = "default"};

static int64_t read_clock(void)
{
    world.clock_reads++;
    return world.now_us;
}

static key_id id_of(int number)
{
    key_id id = {{0}};
    memcpy(id.bytes, &number, sizeof number);
    return id;
}

static status fetch(void *self, const key_ask *ask, data_key **key, int64_t *keep_us, error *err)
{
    (void)self;
    int version = world.active;
    if (ask->id != NULL) {
        memcpy(&version, ask->id->bytes, sizeof version);
    }
    world.fetches++;
    AWAIT(!world.hangs);
    world.now_us += world.delay_us;
    if (world.failure != ST_OK) {
        return FAIL_HINT(err, (status)world.failure, "a hint", "it went wrong");
    }
    if (version >= FIRST_UNKNOWN_ID) {
        return FAIL(err, ST_NOT_FOUND, "no such key");
    }
    *key = memory_new(1, sizeof **key);
    **key = (data_key){.tenant = string_copy(ask->tenant),
                       .name = string_copy("default"),
                       .id = id_of(version),
                       .version = version,
                       .material = secret_new()};
    (*key)->material->bytes[0] = (uint8_t)version;
    *keep_us = world.keep_us;
    return ST_OK;
}

static void complain(void *self, const error *problem)
{
    (void)self;
    world.complaints += text_equal(problem->message, "it went wrong");
}

static key_cache *fresh_cache(size_t capacity)
{
    world.now_us = SECOND_US;
    world.keep_us = KEEP_US;
    world.delay_us = 0;
    world.active = 1;
    world.failure = ST_OK;
    world.fetches = 0;
    world.complaints = 0;
    world.clock_reads = 0;
    world.hangs = false;

    key_cache *cache = NULL;
    const key_cache_options options = {
        .fetch = fetch, .capacity = capacity, .renewal_failed = complain, .now_us = read_clock};
    CHECK_OK(key_cache_new(&options, &cache, ERR));
    return cache;
}

/* The version that is lent, or the failure as a negative number. */
static int borrow(key_cache *cache, const key_ask *ask)
{
    SCOPED(key_loan) loan = {0};
    const status result = key_cache_borrow(cache, ask, &loan, ERR);
    return result == ST_OK ? loan.key->material->bytes[0] : -(int)result;
}

static int borrow_id(key_cache *cache, const char *tenant, int number)
{
    const key_id id = id_of(number);
    return borrow(cache, &(key_ask){tenant, .id = &id});
}

static bool is_cached(key_cache *cache, const key_ask *ask)
{
    SCOPED(key_loan) loan = {0};
    return key_cache_peek(cache, ask, &loan);
}

static void one_fetch_serves_name_and_id_but_no_other_tenant_or_variant(void)
{
    AUTO(key_cache) cache = fresh_cache(10);
    CHECK(!is_cached(cache, &BY_NAME));
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
    CHECK_NUMBER(borrow_id(cache, "acme", 1), 1);
    CHECK_NUMBER(world.fetches, 1);

    CHECK_NUMBER(borrow_id(cache, "globex", 1), 1);
    CHECK_NUMBER(borrow(cache, &(key_ask){"acme", .name = "default", .variant = 1}), 1);
    CHECK_NUMBER(world.fetches, 3);
}

static void a_grant_runs_from_before_its_fetch(void)
{
    AUTO(key_cache) cache = fresh_cache(10);
    SCOPED(key_loan) loan = {0};
    const int64_t began_us = world.now_us;
    world.delay_us = KEEP_US / 4;
    REQUIRE_OK(key_cache_borrow(cache, &BY_NAME, &loan, ERR));
    CHECK_NUMBER(loan.until_us, began_us + KEEP_US);

    world.now_us = began_us + KEEP_US - 1;
    CHECK(is_cached(cache, &BY_NAME));
    world.now_us++;
    world.failure = ST_RETRY;
    CHECK_NUMBER(borrow(cache, &BY_NAME), -ST_RETRY);
    CHECK_NUMBER(borrow_id(cache, "acme", 1), -ST_RETRY);
}

static void a_grant_that_ends_on_the_way_is_not_used(void)
{
    AUTO(key_cache) cache = fresh_cache(10);
    SCOPED(key_loan) loan = {0};
    world.delay_us = KEEP_US;
    CHECK_FAILS(key_cache_borrow(cache, &BY_NAME, &loan, ERR), ST_RETRY, "longer to fetch");
    CHECK_NUMBER(key_cache_count(cache), 0);
}

static void a_grant_of_no_time_is_lent_once(void)
{
    AUTO(key_cache) cache = fresh_cache(10);
    world.keep_us = 0;
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
    CHECK_NUMBER(key_cache_count(cache), 0);
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
    CHECK_NUMBER(world.fetches, 2);
}

static void a_key_in_use_is_renewed_and_nobody_waits(void)
{
    AUTO(key_cache) cache = fresh_cache(10);
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
    world.active = 2;
    world.hangs = true;
    world.now_us += KEEP_US / 2;
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
    AWAIT(world.fetches == 2);
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);

    world.hangs = false;
    AWAIT(borrow(cache, &BY_NAME) == 2);
    CHECK_NUMBER(world.fetches, 2);
}

static void a_key_is_wiped_on_time_though_its_renewal_hangs(void)
{
    AUTO(key_cache) cache = fresh_cache(10);
    SCOPED(key_loan) loan = {0};
    REQUIRE_OK(key_cache_borrow(cache, &BY_NAME, &loan, ERR));
    world.hangs = true;
    world.now_us += KEEP_US / 2;
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
    AWAIT(world.fetches == 2);

    world.now_us += KEEP_US / 2;
    AWAIT(key_cache_count(cache) == 0);
    CHECK_NUMBER(loan.key->material->bytes[0], 1);
    world.hangs = false;
}

static void an_idle_key_is_wiped_and_not_renewed(void)
{
    AUTO(key_cache) cache = fresh_cache(10);
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
    world.now_us += KEEP_US - 1;
    CHECK(is_cached(cache, &BY_NAME));
    world.now_us++;
    AWAIT(key_cache_count(cache) == 0);
    CHECK_NUMBER(world.fetches, 1);
}

static void a_renewal_is_retried_after_a_fault_and_ends_the_key_if_refused(void)
{
    AUTO(key_cache) cache = fresh_cache(10);
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
    world.failure = ST_RETRY;
    world.now_us += KEEP_US / 2;
    for (int waits = 0; waits < 4000 && world.fetches < 3; waits++) {
        world.now_us += 10 * MILLISECOND_US;
        CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
        clock_sleep(MILLISECOND_US);
    }
    CHECK(world.fetches >= 3 && world.complaints >= 1);

    world.failure = ST_NOT_FOUND;
    for (int waits = 0; waits < 4000 && borrow(cache, &BY_NAME) == 1; waits++) {
        world.now_us += MILLISECOND_US;
        clock_sleep(MILLISECOND_US);
    }
    CHECK(world.now_us < KEEP_US);
    CHECK_NUMBER(borrow(cache, &BY_NAME), -ST_NOT_FOUND);
}

typedef struct {
    key_cache *cache;
    pthread_t thread;
    int result;
} borrower;

static void *borrow_once(void *self)
{
    borrower *one = self;
    one->result = borrow(one->cache, &BY_NAME);
    if (one->result < 0) {
        CHECK_TEXT(ERR->message, "it went wrong");
        CHECK_TEXT(ERR->hint, "a hint");
    }
    return NULL;
}

/* Each reads the clock under the lock before it waits, and the one that fetches reads it twice. */
static void borrow_in_a_crowd(status failure, int wanted)
{
    AUTO(key_cache) cache = fresh_cache(10);
    borrower crowd[CROWD_SIZE];
    AWAIT(world.clock_reads > 0);
    world.hangs = true;
    world.failure = (int)failure;
    world.clock_reads = 0;
    for (size_t i = 0; i < CROWD_SIZE; i++) {
        crowd[i].cache = cache;
        pthread_create(&crowd[i].thread, NULL, borrow_once, &crowd[i]);
    }
    AWAIT(world.clock_reads > CROWD_SIZE);
    world.hangs = false;
    for (size_t i = 0; i < CROWD_SIZE; i++) {
        pthread_join(crowd[i].thread, NULL);
        CHECK_NUMBER(crowd[i].result, wanted);
    }
    CHECK_NUMBER(world.fetches, 1);
}

static void many_waiters_share_one_fetch_and_its_failure(void)
{
    borrow_in_a_crowd(ST_OK, 1);
    borrow_in_a_crowd(ST_RETRY, -ST_RETRY);
    borrow_in_a_crowd(ST_NOT_FOUND, -ST_NOT_FOUND);
}

static void the_longest_unused_key_makes_room(void)
{
    AUTO(key_cache) cache = fresh_cache(3);
    const int order[] = {1, 2, 3, 1, 4, 1, 3, 4};
    for (size_t i = 0; i < COUNT_OF(order); i++) {
        CHECK_NUMBER(borrow_id(cache, "acme", order[i]), order[i]);
    }
    CHECK_NUMBER(key_cache_count(cache), 3);
    CHECK_NUMBER(world.fetches, 4);
    CHECK_NUMBER(borrow_id(cache, "acme", 2), 2);
    CHECK_NUMBER(world.fetches, 5);
}

static void unknown_ids_are_remembered_and_rationed(void)
{
    AUTO(key_cache) cache = fresh_cache(2);
    for (int i = 0; i < 1000; i++) {
        CHECK_NUMBER(borrow_id(cache, "acme", FIRST_UNKNOWN_ID), -ST_NOT_FOUND);
    }
    CHECK_NUMBER(world.fetches, 1);
    for (int i = 1; i < 1000; i++) {
        CHECK_NUMBER(borrow_id(cache, "acme", FIRST_UNKNOWN_ID + i),
                     i < KEY_CACHE_REFUSALS_AT_ONCE ? -ST_NOT_FOUND : -ST_RETRY);
    }
    CHECK_NUMBER(world.fetches, KEY_CACHE_REFUSALS_AT_ONCE);
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
    CHECK_NUMBER(borrow_id(cache, "acme", 1), 1);

    world.fetches = 0;
    world.now_us += SECOND_US;
    for (int i = 0; i < 1000; i++) {
        CHECK(borrow_id(cache, "acme", FIRST_UNKNOWN_ID + i) < 0);
    }
    CHECK_NUMBER(world.fetches, KEY_CACHE_REFUSALS_PER_SECOND);
}

static void refusals_displace_no_key(void)
{
    AUTO(key_cache) cache = fresh_cache(2);
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
    for (int i = 0; i < 3000; i++) {
        AUTO(char) tenant = string_format("tenant-%d", i);
        CHECK_NUMBER(borrow_id(cache, tenant, FIRST_UNKNOWN_ID), -ST_NOT_FOUND);
    }
    CHECK(is_cached(cache, &BY_NAME));
    CHECK_NUMBER(key_cache_count(cache), 2);
}

static void news_of_a_key_drops_what_it_makes_wrong(void)
{
    AUTO(key_cache) cache = fresh_cache(10);
    char tenant[] = "acme";
    char name[] = "default";
    data_key record = {.tenant = tenant, .name = name, .id = id_of(1)};
    CHECK_NUMBER(borrow(cache, &BY_NAME), 1);
    CHECK_NUMBER(borrow(cache, &(key_ask){"acme", .name = "default", .variant = 1}), 1);
    key_cache_notice(cache, &record);
    CHECK_NUMBER(key_cache_count(cache), 4);

    record.state = KEY_SUPERSEDED;
    world.active = 2;
    key_cache_notice(cache, &record);
    CHECK_NUMBER(key_cache_count(cache), 2);
    CHECK_NUMBER(borrow(cache, &BY_NAME), 2);

    record.erased = true;
    key_cache_notice(cache, &record);
    CHECK_NUMBER(key_cache_count(cache), 2);
    CHECK(is_cached(cache, &BY_NAME));

    SCOPED(names) tenants = {0};
    key_cache_survey(cache, &tenants);
    REQUIRE(tenants.count == 1);
    CHECK_TEXT(tenants.at[0], "acme");
}

static void a_fetch_that_a_survey_missed_is_kept_for_a_second(void)
{
    AUTO(key_cache) cache = fresh_cache(10);
    SCOPED(names) tenants = {0};
    borrower one = {.cache = cache};
    world.hangs = true;
    pthread_create(&one.thread, NULL, borrow_once, &one);
    AWAIT(world.fetches == 1);
    key_cache_survey(cache, &tenants);
    world.hangs = false;
    pthread_join(one.thread, NULL);

    CHECK(is_cached(cache, &BY_NAME));
    world.now_us += SECOND_US;
    CHECK(!is_cached(cache, &BY_NAME));
}

static void *churn(void *cache)
{
    for (int i = 0; i < 5000; i++) {
        SCOPED(key_loan) loan = {0};
        SCOPED(names) tenants = {0};
        const int number = 1 + (int)arc4random_uniform(6);
        const key_id id = id_of(number);
        const key_ask ask = {"acme", number > 1 ? &id : NULL, .name = "default"};
        const int64_t asked_us = atomic_fetch_add(&world.now_us, KEEP_US / 100);
        if (key_cache_borrow(cache, &ask, &loan, ERR) == ST_OK) {
            CHECK(loan.key->material->bytes[0] == number && loan.until_us > asked_us);
        } else {
            CHECK(strstr(ERR->message, "longer to fetch") != NULL);
        }
        if (i % 100 == 0) {
            key_cache_survey(cache, &tenants);
        }
    }
    return NULL;
}

static void threads_get_the_right_live_key_while_entries_come_and_go(void)
{
    AUTO(key_cache) cache = fresh_cache(4);
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        pthread_create(&threads[i], NULL, churn, cache);
    }
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        pthread_join(threads[i], NULL);
    }
    CHECK(key_cache_count(cache) <= 4);
}

THREADED_TESTS(TEST(one_fetch_serves_name_and_id_but_no_other_tenant_or_variant),
               TEST(a_grant_runs_from_before_its_fetch),
               TEST(a_grant_that_ends_on_the_way_is_not_used),
               TEST(a_grant_of_no_time_is_lent_once),
               TEST(a_key_in_use_is_renewed_and_nobody_waits),
               TEST(a_key_is_wiped_on_time_though_its_renewal_hangs),
               TEST(an_idle_key_is_wiped_and_not_renewed),
               TEST(a_renewal_is_retried_after_a_fault_and_ends_the_key_if_refused),
               TEST(many_waiters_share_one_fetch_and_its_failure),
               TEST(the_longest_unused_key_makes_room),
               TEST(unknown_ids_are_remembered_and_rationed), TEST(refusals_displace_no_key),
               TEST(news_of_a_key_drops_what_it_makes_wrong),
               TEST(a_fetch_that_a_survey_missed_is_kept_for_a_second),
               TEST(threads_get_the_right_live_key_while_entries_come_and_go))
