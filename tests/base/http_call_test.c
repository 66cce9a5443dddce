#include "base/http/call.h"

#include <pthread.h>

#include "base/clock.h"
#include "tests/support/check.h"
#include "tests/support/proxy.h"

enum {
    TASKS = 20,
    THREADS = 4,
    LIMIT = 1024,
};

static const http_options PATIENT = {
    .connect_timeout_us = MINUTE_US,
    .stall_timeout_us = MINUTE_US,
    .direct = true,
};

static status get(http_loop *loop, const char *url, http_reply *reply)
{
    return http_fetch(loop, &(http_request){.method = "GET", .url = url}, LIMIT, reply, ERR);
}

static status get_with(const http_options *options, const char *url)
{
    AUTO(http_pool) pool = http_pool_new(options);
    AUTO(http_loop) loop = http_loop_borrow(pool);
    SCOPED(http_reply) reply = {0};
    return get(loop, url, &reply);
}

static void sends_exactly_what_it_is_given(void)
{
    SCOPED(proxy) server = proxy_start(NULL);
    proxy_rules(&server, "{'status': 302, 'body': 'moved', 'reply_headers': {'Location': '/b', "
                         "'X-Two': 'a', 'x-two': ' b ', 'Date': 'Sun, 09 Sep 2001 01:46:40 GMT'}}");
    AUTO(http_pool) pool = http_pool_new(&PATIENT);
    AUTO(http_loop) loop = http_loop_borrow(pool);
    AUTO(char) url = string_format("%s/a/../b//c?x=", server.url);
    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "x-empty", "");
    const http_request request = {
        .method = "POST",
        .url = url,
        .headers = &headers,
        .body = span_of_text("hello"),
    };
    SCOPED(http_reply) reply = {0};
    REQUIRE_OK(http_fetch(loop, &request, LIMIT, &reply, ERR));

    int64_t time_us = 0;
    CHECK_NUMBER(reply.code, 302);
    CHECK_TEXT(buf_text(&reply.body), "moved");
    CHECK_TEXT(http_fields_get(&reply.headers, "x-two"), "a,b");
    CHECK(http_reply_time(&reply, &time_us) && time_us == 1000000000 * SECOND_US);
    CHECK_NUMBER(proxy_count(&server, "^POST /a/\\.\\./b//c\\?x= .*\nx-empty:\n.*\nhello$"), 1);
    CHECK_NUMBER(proxy_count(&server, "^"), 1);

    CHECK_FAILS(http_fetch(loop, &request, 4, &reply, ERR), ST_FAILED, "longer than");
    http_fields_add(&headers, "x-name", "a\r\nx-other: b");
    CHECK_FAILS(http_fetch(loop, &request, LIMIT, &reply, ERR), ST_FAILED, "x-name");
}

static void network_faults_may_pass(void)
{
    SCOPED(proxy) server = proxy_start(NULL);
    http_options hasty = PATIENT;
    hasty.stall_timeout_us = 100 * MILLISECOND_US;

    proxy_rules(&server, "{'hang_up': true}");
    CHECK_FAILS(get_with(&PATIENT, server.url), ST_RETRY, "");
    proxy_rules(&server, "{'hang': true}");
    CHECK_FAILS(get_with(&hasty, server.url), ST_RETRY, "timed out");
    proxy_rules(&server, "{'status': 200, 'body': 'ab', 'reply_headers': {'Content-Length': 3}}");
    CHECK_FAILS(get_with(&hasty, server.url), ST_RETRY, "timed out");
}

static void trusts_only_the_given_authority(void)
{
    SCOPED(proxy) server = proxy_start_tls(NULL);
    proxy_rules(&server, "{'status': 200}");
    CHECK_FAILS(get_with(&PATIENT, server.url), ST_USAGE, "certificate");

    http_options trusting = PATIENT;
    trusting.ca_file = server.certificate;
    CHECK_OK(get_with(&trusting, server.url));
}

typedef struct {
    http_pool *pool;
    http_loop *loop;
    const char *url;
    status expected;
    size_t ended;
} errand;

static void run_errand(void *self)
{
    errand *work = self;
    SCOPED(http_reply) reply = {0};
    CHECK_FAILS(get(work->loop, work->url, &reply), work->expected, "");
    work->ended++;
}

static void run_tasks(errand *work)
{
    for (size_t i = 0; i < TASKS; i++) {
        http_loop_spawn(work->loop, run_errand, work);
    }
    CHECK_NUMBER(http_loop_tasks(work->loop), TASKS);
    while (http_loop_tasks(work->loop) > 0) {
        http_loop_turn(work->loop);
    }
    CHECK_NUMBER(work->ended, TASKS);
}

static void *borrow_and_run(void *self)
{
    errand work = *(const errand *)self;
    AUTO(http_loop) loop = http_loop_borrow(work.pool);
    http_loop_keep(loop, TASKS);
    work.loop = loop;
    run_tasks(&work);
    return NULL;
}

static void connections_outlive_the_loan_of_a_loop(void)
{
    SCOPED(proxy) server = proxy_start(NULL);
    proxy_rules(&server, "{'status': 200, 'delay': 0.05}");
    AUTO(http_pool) pool = http_pool_new(&PATIENT);
    errand work = {.pool = pool, .url = server.url};
    for (int round = 0; round < 3; round++) {
        borrow_and_run(&work);
    }
    CHECK_NUMBER(proxy_count(&server, "^GET"), 3 * TASKS);
    CHECK(proxy_figure(&server, "connections") <= TASKS);
}

static void threads_share_a_pool(void)
{
    SCOPED(proxy) server = proxy_start(NULL);
    proxy_rules(&server, "{'status': 200}");
    AUTO(http_pool) pool = http_pool_new(&PATIENT);
    errand work = {.pool = pool, .url = server.url};
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        CHECK_NUMBER(pthread_create(&threads[i], NULL, borrow_and_run, &work), 0);
    }
    for (size_t i = 0; i < THREADS; i++) {
        pthread_join(threads[i], NULL);
    }
    CHECK_NUMBER(proxy_count(&server, "^GET"), THREADS * TASKS);
}

static status stop_once_all_wait(void *self, error *err)
{
    return proxy_figure(self, "peak") < TASKS ? ST_OK : FAIL(err, ST_REFUSED, "enough");
}

static void a_stop_ends_every_wait(void)
{
    SCOPED(proxy) server = proxy_start(NULL);
    proxy_rules(&server, "{'hang': true}");
    AUTO(http_pool) pool = http_pool_new(&PATIENT);
    AUTO(http_loop) loop = http_loop_borrow(pool);
    http_loop_watch(loop, stop_once_all_wait, &server);

    run_tasks(&(errand){.loop = loop, .url = server.url, .expected = ST_STOPPED});
    CHECK_FAILS(http_loop_sleep(loop, HOUR_US, ERR), ST_STOPPED, "");
    CHECK_FAILS(http_loop_result(loop, ERR), ST_REFUSED, "enough");

    proxy_rules(&server, "{'status': 204}");
    SCOPED(http_reply) reply = {0};
    const http_request tidy = {.method = "DELETE", .url = server.url, .linger = true};
    CHECK_OK(http_fetch(loop, &tidy, LIMIT, &reply, ERR));
}

THREADED_TESTS(TEST(sends_exactly_what_it_is_given), TEST(network_faults_may_pass),
               TEST(trusts_only_the_given_authority), TEST(connections_outlive_the_loan_of_a_loop),
               TEST(threads_share_a_pool), TEST(a_stop_ends_every_wait))
