/* How a Transit root comes by its token, and keeps it. */
#include <string.h>

#include "base/clock.h"
#include "base/encoding.h"
#include "tests/kms/root_fixture.h"
#include "tests/support/proxy.h"

#define ACCOUNT "system:serviceaccount:apps:keyturn"

enum {
    POLLS_AT_MOST = 1200
};

/* A new mount, and a policy of the same name that allows its use. */
static char *new_guarded_mount(void)
{
    char *mount = bao_new_mount();
    BAO("PUT sys/policies/acl/%s {'policy': "
        "'path \\\"%s/*\\\" {capabilities = [\\\"read\\\", \\\"update\\\"]}'}",
        mount, mount);
    return mount;
}

static char *new_token(const char *policy, const char *lifetime)
{
    AUTO(json_t) reply =
        bao_ask("POST auth/token/create {'policies': ['%s'], %s}", policy, lifetime);
    return string_copy(json_get_text(json_object_get(reply, "auth"), "client_token"));
}

static bool await_requests(const proxy *front, const char *pattern, size_t count)
{
    for (int polls = 0; polls < POLLS_AT_MOST && proxy_count(front, pattern) < count; polls++) {
        clock_sleep(100 * MILLISECOND_US);
    }
    return proxy_count(front, pattern) >= count;
}

static void a_token_file_is_read_again(void)
{
    AUTO(char) mount = new_guarded_mount();
    AUTO(char) lines = bao_settings(mount);
    AUTO(char) first = new_token(mount, "'ttl': '1h'");
    AUTO(char) second = new_token(mount, "'ttl': '1h'");
    AUTO(char) path = write_text(NULL, first);
    SCOPED(test_root) root = test_root_open("%s\ntoken=\ntoken_file=%s", lines, path);
    SCOPED(buf) wrapped = {0};
    REQUIRE_OK(test_wrap(&root, &wrapped));

    BAO("POST auth/token/revoke {'token': '%s'}", first);
    CHECK_FAILS(test_unwrap(&root, &wrapped), ST_USAGE, "403");
    free(write_text(path, ""));
    CHECK_FAILS(test_unwrap(&root, &wrapped), ST_RETRY, "is empty");
    free(write_text(path, "one\ntwo"));
    CHECK_FAILS(test_unwrap(&root, &wrapped), ST_USAGE, "does not hold a token");

    AUTO(char) saved = string_format("\xef\xbb\xbf%s\r\n", second);
    free(write_text(path, saved));
    CHECK_OK(test_unwrap(&root, &wrapped));
}

static void an_idle_root_keeps_its_token_alive(void)
{
    SCOPED(proxy) front = proxy_start(test_server("KEYTURN_TEST_OPENBAO"));
    AUTO(char) mount = new_guarded_mount();
    AUTO(char) lines = bao_settings(mount);
    proxy_rules(&front, "{'target': 'renew-self', 'times': 1, 'status': 503, 'body': ''}");
    AUTO(char) token = new_token(mount, "'period': '6s'");
    SCOPED(test_root) root = test_root_open("%s\naddress=%s\ntoken=%s", lines, front.url, token);
    SCOPED(buf) wrapped = {0};
    REQUIRE_OK(test_wrap(&root, &wrapped));

    /* One that fails, and five more that are a third of the period apart. */
    CHECK(await_requests(&front, "renew-self", 6));
    CHECK_OK(test_unwrap(&root, &wrapped));
}

static void append_part(buf *jwt, const char *text)
{
    SCOPED(buf) encoded = {0};
    base64_encode(span_of_text(text), &encoded);
    for (const char *letter = buf_text(&encoded); *letter != '\0' && *letter != '='; letter++) {
        buf_append_byte(jwt, (uint8_t)(*letter == '+' ? '-' : *letter == '/' ? '_' : *letter));
    }
}

/* OpenBao leaves the signature to the TokenReview. */
static char *write_service_account(const char *path, const char *signature, buf *jwt)
{
    buf_truncate(jwt, 0);
    append_part(jwt, "{\"alg\":\"RS256\"}");
    buf_append_byte(jwt, '.');
    append_part(jwt, "{\"iss\":\"test\",\"sub\":\"" ACCOUNT "\",\"kubernetes.io\":{\"namespace\":"
                     "\"apps\",\"serviceaccount\":{\"name\":\"keyturn\",\"uid\":\"u1\"}}}");
    buf_append_byte(jwt, '.');
    append_part(jwt, signature);
    return write_text(path, buf_text(jwt));
}

static void review_as(const proxy *cluster, const char *verdict)
{
    proxy_rules(cluster,
                "{'target': 'tokenreviews', 'status': 201, 'body': '{\\\"status\\\": "
                "{\\\"authenticated\\\": %s, \\\"user\\\": {\\\"username\\\": \\\"" ACCOUNT
                "\\\", \\\"uid\\\": \\\"u1\\\"}}}'}",
                verdict);
}

/* Returns the settings of a root that logs in through the proxy. */
static char *enable_kubernetes(const char *mount, const proxy *cluster, const proxy *front,
                               const char *lifetime, const char *account_file)
{
    AUTO(char) lines = bao_settings(mount);
    review_as(cluster, "true");
    BAO("POST sys/auth/%s {'type': 'kubernetes'}", mount);
    BAO("POST auth/%s/config {'kubernetes_host': '%s', 'disable_local_ca_jwt': true, "
        "'kubernetes_ca_cert': 'unused'}",
        mount, cluster->url);
    BAO("POST auth/%s/role/worker {'bound_service_account_names': ['keyturn'], "
        "'bound_service_account_namespaces': ['apps'], 'token_policies': ['%s'], %s}",
        mount, mount, lifetime);
    return string_format("%s\naddress=%s\ntoken=\nkubernetes_role=worker\nkubernetes_mount=%s\n"
                         "kubernetes_token_file=%s",
                         lines, front->url, mount, account_file);
}

static void kubernetes_logs_in_once_and_again_when_revoked(void)
{
    SCOPED(proxy) cluster = proxy_start(NULL);
    SCOPED(proxy) front = proxy_start(test_server("KEYTURN_TEST_OPENBAO"));
    SCOPED(buf) jwt = {0};
    SCOPED(buf) wrapped = {0};
    AUTO(char) mount = new_guarded_mount();
    AUTO(char) path = write_service_account(NULL, "first", &jwt);
    AUTO(char) lines = enable_kubernetes(mount, &cluster, &front, "'token_ttl': '1h'", path);
    SCOPED(test_root) root = test_root_open("%s", lines);
    REQUIRE_OK(test_wrap(&root, &wrapped));
    CHECK_OK(test_unwrap(&root, &wrapped));
    CHECK_NUMBER(proxy_count(&cluster, buf_text(&jwt)), 1);

    free(write_service_account(path, "second", &jwt));
    BAO("POST sys/leases/revoke-prefix/auth/%s {'sync': true}", mount);
    CHECK_OK(test_unwrap(&root, &wrapped));
    CHECK_NUMBER(proxy_count(&cluster, buf_text(&jwt)), 1);

    review_as(&cluster, "false");
    SCOPED(test_root) refused = test_root_open("%s", lines);
    CHECK_FAILS(test_unwrap(&refused, &wrapped), ST_USAGE, "/login");
    CHECK(strstr(ERR->hint, "kubernetes_role") != NULL);
}

static void kubernetes_logs_in_again_before_the_end(void)
{
    SCOPED(proxy) cluster = proxy_start(NULL);
    SCOPED(proxy) front = proxy_start(test_server("KEYTURN_TEST_OPENBAO"));
    SCOPED(buf) jwt = {0};
    SCOPED(buf) wrapped = {0};
    AUTO(char) mount = new_guarded_mount();
    AUTO(char) path = write_service_account(NULL, "only", &jwt);
    AUTO(char) lines = enable_kubernetes(mount, &cluster, &front,
                                         "'token_ttl': '6s', 'token_max_ttl': '7s'", path);
    SCOPED(test_root) root = test_root_open("%s", lines);
    REQUIRE_OK(test_wrap(&root, &wrapped));

    size_t uses = 0;
    for (; uses < POLLS_AT_MOST && proxy_count(&front, "/login") < 2; uses++) {
        CHECK_OK(test_unwrap(&root, &wrapped));
        clock_sleep(100 * MILLISECOND_US);
    }
    CHECK_NUMBER(proxy_count(&front, "/login"), 2);

    /* A request with a token that had expired would have been sent twice. */
    CHECK_NUMBER(proxy_count(&front, "/decrypt/"), uses);
}

THREADED_TESTS(TEST(a_token_file_is_read_again), TEST(an_idle_root_keeps_its_token_alive),
               TEST(kubernetes_logs_in_once_and_again_when_revoked),
               TEST(kubernetes_logs_in_again_before_the_end))
