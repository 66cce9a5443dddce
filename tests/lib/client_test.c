/* libkeyturn's options, what it makes of the service's faults, and how it treats its host. */
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "lib/key_service.h"
#include "tests/lib/mock.h"

/* Making a client connects to nothing. */
static keyturn_status try_options(const keyturn_options *options)
{
    keyturn_client *client = NULL;
    const keyturn_status result = keyturn_client_new(options, &client, SAID);
    CHECK((client != NULL) == (result == KEYTURN_OK));
    keyturn_client_free(client);
    return result;
}

#define TRY_OPTIONS(...) \
    try_options(&(keyturn_options){.size = sizeof(keyturn_options), __VA_ARGS__})
#define LOCAL .url = "http://127.0.0.1:8060"

static void plain_http_is_for_loopback_only(void)
{
    static const char *const SAFE[] = {"http://127.0.0.1:8060", "http://127.8.9.1/",
                                       "HTTP://LocalHost:1",    "http://[::1]:8060",
                                       "https://keys.invalid",  "http+unix:///run/keyturn.sock"};
    static const char *const EXPOSED[] = {"http://keys.invalid", "http://127.0.0.1.invalid",
                                          "http://localhost.invalid", "http://192.0.2.1",
                                          "http://[2001:db8::1]"};
    static const char *const BROKEN[] = {"",
                                         "127.0.0.1:8060",
                                         "ftp://127.0.0.1",
                                         "http://127.0.0.1/v1",
                                         "http+unix://keyturn.sock",
                                         "http://127.0.0.1:" MOCK_TOKEN "@keys.invalid"};
    for (size_t i = 0; i < COUNT_OF(SAFE); i++) {
        CHECK_WORKS(TRY_OPTIONS(.url = SAFE[i], .token = "t"));
    }
    for (size_t i = 0; i < COUNT_OF(EXPOSED); i++) {
        CHECK_GIVES(TRY_OPTIONS(.url = EXPOSED[i], .token = "t"), KEYTURN_INVALID, "in the clear");
    }
    for (size_t i = 0; i < COUNT_OF(BROKEN); i++) {
        CHECK_GIVES(TRY_OPTIONS(.url = BROKEN[i], .token = "t"), KEYTURN_INVALID, "");
    }
}

static void bad_options_are_named(void)
{
    CHECK_GIVES(try_options(NULL), KEYTURN_INVALID, "NULL");
    CHECK_GIVES(try_options(&(keyturn_options){LOCAL}), KEYTURN_INVALID, "KEYTURN_OPTIONS_INIT");
    CHECK_GIVES(TRY_OPTIONS(.token = "t"), KEYTURN_INVALID, "no url");
    CHECK_GIVES(TRY_OPTIONS(LOCAL), KEYTURN_INVALID, "just one of");
    CHECK_GIVES(TRY_OPTIONS(LOCAL, .token = "t", .token_file = "t"), KEYTURN_INVALID, "just one");
    CHECK_GIVES(TRY_OPTIONS(LOCAL, .token = " "), KEYTURN_INVALID, "empty");
    CHECK_GIVES(TRY_OPTIONS(LOCAL, .token = MOCK_TOKEN "\r\nX:y"), KEYTURN_INVALID, "printable");
    CHECK_GIVES(TRY_OPTIONS(LOCAL, .token_file = "/no\n"), KEYTURN_INVALID, "/no\\n: No such");
    CHECK_GIVES(TRY_OPTIONS(LOCAL, .token_file = "/dev/zero"), KEYTURN_INVALID, "limit");
    CHECK_GIVES(TRY_OPTIONS(LOCAL, .cert_file = "/dev/null"), KEYTURN_INVALID, "https://");
    CHECK_GIVES(TRY_OPTIONS(LOCAL, .token = "t", .key_file = "k"), KEYTURN_INVALID, "cert_file");
    CHECK_GIVES(TRY_OPTIONS(LOCAL, .token = "t", .timeout_ms = SIZE_MAX), KEYTURN_INVALID, "hour");
}

static void newer_options_work_unless_they_are_set(void)
{
    struct {
        keyturn_options known;
        size_t later;
    } newer = {{.size = sizeof newer, LOCAL, .token = "t"}, 0};
    CHECK_WORKS(try_options(&newer.known));
    newer.later = 1;
    CHECK_GIVES(try_options(&newer.known), KEYTURN_INVALID, "does not have");
}

static void names_stay_text_in_the_request(void)
{
    SCOPED(mock) site = mock_start(REFUSAL("403", "forbidden", "no"));
    uint8_t out[100];
    size_t size = 0;
    CHECK_GIVES(keyturn_seal(site.client, "a?b#%é", "\"\\é", "", 0, out, sizeof out, &size, SAID),
                KEYTURN_DENIED, "403: no");
    CHECK_NUMBER(proxy_count(&site.service, "^POST /v1/tenants/a%3Fb%23%25%C3%A9/datakey "), 1);
    CHECK_NUMBER(proxy_count(&site.service, "[{]\"key\":\"\\\\\"\\\\\\\\[^\"]+\"[}]$"), 1);

    CHECK_GIVES(keyturn_seal(site.client, "..", NULL, "", 0, out, sizeof out, &size, SAID),
                KEYTURN_INVALID, "path");
    CHECK_GIVES(keyturn_seal(site.client, "a", "\n", "", 0, out, sizeof out, &size, SAID),
                KEYTURN_INVALID, "control character");
    CHECK_NUMBER(mock_requests(&site), 1);
}

static void token_file_is_read_anew_however_it_is_saved(void)
{
    static const char UTF16[] = "\xff\xfeo\0n\0e\0\r\0\n\0";
    AUTO(char) path = path_join(test_folder(), "token");
    REQUIRE_OK(file_create(path, 0600, span_of(UTF16, sizeof UTF16 - 1), ERR));
    SCOPED(mock) site = mock_start(GRANT("0"));
    keyturn_options options = mock_options(&site);
    options.token = NULL;
    options.token_file = path;
    mock_connect(&site, &options);
    CHECK_WORKS(mock_seal_a_word(&site));

    REQUIRE(unlink(path) == 0);
    REQUIRE_OK(file_create(path, 0600, span_of_text("\xef\xbb\xbf two\n\n"), ERR));
    CHECK_WORKS(mock_seal_a_word(&site));
    CHECK_NUMBER(proxy_count(&site.service, "Authorization: Bearer one\n"), 1);
    CHECK_NUMBER(proxy_count(&site.service, "Authorization: Bearer two\n"), 1);
    CHECK_NUMBER(proxy_figure(&site.service, "connections"), 1);
}

static void passing_faults_are_retried(void)
{
    SCOPED(mock) site =
        mock_start("{'times': 1, 'hang_up': true}, {'times': 1, 'status': 503}, "
                   "{'times': 1, 'status': 429}, {'times': 1, 'status': 502}, " GRANT_FOR_LONG);
    CHECK_WORKS(mock_seal_a_word(&site));
    CHECK_NUMBER(mock_requests(&site), 5);
}

static void an_outage_ends_at_the_timeout(void)
{
    SCOPED(mock) site = mock_start("{'hang': true}");
    keyturn_options options = mock_options(&site);
    options.timeout_ms = 200;
    mock_connect(&site, &options);
    CHECK_GIVES(mock_seal_a_word(&site), KEYTURN_UNAVAILABLE, site.service.url);
    proxy_rules(&site.service, "{'status': 503}");
    CHECK_GIVES(mock_seal_a_word(&site), KEYTURN_UNAVAILABLE, site.service.url);
}

static void other_answers_are_final(void)
{
    static const struct {
        const char *rule;
        keyturn_status code;
        const char *part;
    } CASES[] = {
        {REFUSAL("401", "unauthenticated", "who"), KEYTURN_DENIED, "401: who"},
        {REFUSAL("404", "not_found", "shredded\\\\u001b"), KEYTURN_NO_KEY, "shredded\\x1b"},
        {REFUSAL("422", "corrupt", "key row"), KEYTURN_FAILED, "key row"},
        {REFUSAL("500", "internal", "oops"), KEYTURN_FAILED, "oops"},
        {"{'status': 404, 'body': '<html>'}", KEYTURN_FAILED, "404 (check that the url"},
        {"{'status': 307, 'reply_headers': {'Location': '/b'}}", KEYTURN_FAILED, "no redirect"},
        {"{'status': 200, 'body': 'ok'}", KEYTURN_FAILED, "other than JSON"},
        {GRANT("-1"), KEYTURN_FAILED, "expires_in_ms"},
        {"{'status': 200, " GRANT_BODY("00", "1") "}", KEYTURN_FAILED, "key_id"},
    };
    SCOPED(mock) site = mock_start(GRANT_FOR_LONG);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        proxy_rules(&site.service, "%s", CASES[i].rule);
        CHECK_GIVES(mock_seal_a_word(&site), CASES[i].code, CASES[i].part);
        CHECK_NUMBER(mock_requests(&site), 1);
    }
    proxy_rules(&site.service, "{'status': 200, 'body': '%20000s'}", "");
    CHECK_GIVES(mock_seal_a_word(&site), KEYTURN_FAILED, "limit of 16");
}

static void long_message_is_cut_between_characters(void)
{
    SCOPED(mock) site = mock_start(GRANT_FOR_LONG);
    SCOPED(buf) text = {0};
    for (int i = 0; i < 1000; i++) {
        buf_append_text(&text, "€");
    }
    for (int shift = 1; shift <= 3; shift++) {
        proxy_rules(&site.service, REFUSAL("403", "forbidden", "%*s%s"), shift, "",
                    buf_text(&text));
        CHECK_GIVES(mock_seal_a_word(&site), KEYTURN_DENIED, "€");
        CHECK(text_is_printable(span_of_text(library_error.message)));
    }
}

static void no_proxy_sees_plain_http(void)
{
    SCOPED(proxy) between = proxy_start(NULL);
    proxy_rules(&between, "{'status': 403}");
    unsetenv("no_proxy");
    unsetenv("NO_PROXY");
    setenv("http_proxy", between.url, 1);
    {
        SCOPED(mock) site = mock_start(GRANT_FOR_LONG);
        CHECK_WORKS(mock_seal_a_word(&site));
    }
    unsetenv("http_proxy");
    CHECK_NUMBER(proxy_figure(&between, "connections"), 0);
}

static void certificate_must_verify(void)
{
    SCOPED(mock) site = {.service = proxy_start_tls(NULL)};
    proxy_rules(&site.service, GRANT_FOR_LONG);
    keyturn_options options = mock_options(&site);
    mock_connect(&site, &options);
    CHECK_GIVES(mock_seal_a_word(&site), KEYTURN_INVALID, "set ca_file");
    CHECK_NUMBER(mock_requests(&site), 0);

    options.ca_file = site.service.certificate;
    mock_connect(&site, &options);
    CHECK_WORKS(mock_seal_a_word(&site));
}

static void the_hosts_sigpipe_is_left_alone(void)
{
    SCOPED(mock) site = mock_start(GRANT("0"));
    sigset_t only_pipe;
    sigset_t mask;
    sigemptyset(&only_pipe);
    sigaddset(&only_pipe, SIGPIPE);
    CHECK_WORKS(mock_seal_a_word(&site));
    pthread_sigmask(SIG_BLOCK, &only_pipe, &mask);
    CHECK(!sigismember(&mask, SIGPIPE));

    pthread_kill(pthread_self(), SIGPIPE);
    CHECK_WORKS(mock_seal_a_word(&site));
    CHECK_NUMBER(sigtimedwait(&only_pipe, NULL, &(struct timespec){0}), SIGPIPE);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
}

static void a_child_cannot_use_its_parents_client(void)
{
    SCOPED(mock) site = mock_start(GRANT("0"));
    SCOPED(buf) out = {0};
    keyturn_stream *stream = NULL;
    CHECK_WORKS(keyturn_seal_stream(site.client, "acme", NULL, write_to_buf, &out, &stream, SAID));

    const pid_t child = fork();
    if (child == 0) {
        const bool is_refused =
            CHECK_GIVES(keyturn_stream_finish(stream, SAID), KEYTURN_INVALID, "fork()") &&
            CHECK_GIVES(mock_seal_a_word(&site), KEYTURN_INVALID, "fork()");
        keyturn_stream_free(stream);
        keyturn_client_free(site.client);
        _exit(is_refused && out.size == 0 ? 0 : 1);
    }
    int ending = -1;
    CHECK(waitpid(child, &ending, 0) == child && ending == 0);
    CHECK_WORKS(keyturn_stream_finish(stream, SAID));
    CHECK_NUMBER(proxy_figure(&site.service, "connections"), 1);
    keyturn_stream_free(stream);
}

static void *seal_and_open_many(void *context)
{
    const mock *site = context;
    for (size_t size = 0; size < 40; size++) {
        SCOPED(buf) plain = {0};
        SCOPED(buf) sealed = {0};
        uint8_t opened[40];
        size_t opened_size = 0;
        test_bytes(size, size, &plain);
        CHECK_WORKS(mock_seal(site, buf_span(&plain), &sealed));
        CHECK_WORKS(keyturn_open(site->client, "acme", sealed.data, sealed.size, opened,
                                 sizeof opened, &opened_size, SAID));
        CHECK(span_equal(span_of(opened, opened_size), buf_span(&plain)));
    }
    return NULL;
}

static void run_threads(mock *site)
{
    pthread_t threads[10];
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        CHECK(pthread_create(&threads[i], NULL, seal_and_open_many, site) == 0);
    }
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        pthread_join(threads[i], NULL);
    }
}

static void threads_share_a_client(void)
{
    SCOPED(mock) cached = mock_start(GRANT_FOR_LONG);
    run_threads(&cached);
    CHECK_NUMBER(mock_requests(&cached), 1);

    SCOPED(mock) uncached = mock_start(GRANT("0"));
    run_threads(&uncached);
    CHECK_NUMBER(mock_requests(&uncached), 10 * 40 * 2);
}

static void *ask_in_vain(void *service)
{
    AUTO(data_key) key = NULL;
    int64_t keep_us = 0;
    const key_ask ask = {.tenant = "acme", .name = "default"};
    CHECK_FAILS(key_service_ask(service, &ask, &key, &keep_us, ERR), ST_RETRY, "aborted");
    return NULL;
}

/* This is how a client is freed while it renews a key in the background. */
static void stopping_ends_a_hung_question(void)
{
    SCOPED(mock) site = mock_start("{'hang': true}");
    const keyturn_options options = mock_options(&site);
    AUTO(key_service) service = NULL;
    pthread_t thread = 0;
    REQUIRE_OK(key_service_new(&options, &service, ERR));
    REQUIRE(pthread_create(&thread, NULL, ask_in_vain, service) == 0);
    while (mock_requests(&site) == 0) {
        clock_sleep(10 * MILLISECOND_US);
    }
    key_service_stop(service);
    pthread_join(thread, NULL);
}

THREADED_TESTS(TEST(plain_http_is_for_loopback_only), TEST(bad_options_are_named),
               TEST(newer_options_work_unless_they_are_set), TEST(names_stay_text_in_the_request),
               TEST(token_file_is_read_anew_however_it_is_saved), TEST(passing_faults_are_retried),
               TEST(an_outage_ends_at_the_timeout), TEST(other_answers_are_final),
               TEST(long_message_is_cut_between_characters), TEST(no_proxy_sees_plain_http),
               TEST(certificate_must_verify), TEST(the_hosts_sigpipe_is_left_alone),
               TEST(a_child_cannot_use_its_parents_client), TEST(threads_share_a_client),
               TEST(stopping_ends_a_hung_question))
