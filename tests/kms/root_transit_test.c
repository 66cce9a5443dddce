#include <string.h>

#include "base/clock.h"
#include "kms/transit/transit.h"
#include "tests/kms/root_fixture.h"
#include "tests/support/proxy.h"

/* A new mount, its root, and something that it has wrapped. */
typedef struct {
    char *mount;
    char *lines;
    test_root root;
    buf wrapped;
} site;

static site site_new(void)
{
    site made = {.mount = bao_new_mount()};
    made.lines = bao_settings(made.mount);
    made.root = test_root_open("%s", made.lines);
    CHECK_OK(test_wrap(&made.root, &made.wrapped));
    return made;
}

static void site_clear(site *place)
{
    test_root_clear(&place->root);
    buf_clear(&place->wrapped);
    free(place->lines);
    free(place->mount);
}

static void delete_key(const char *mount)
{
    BAO("POST %s/keys/k/config {'deletion_allowed': true}", mount);
    BAO("DELETE %s/keys/k", mount);
}

/* A token with the policy that the docs give, for the key "k". */
static char *least_token(const char *mount)
{
    BAO("PUT sys/policies/acl/%s {'policy': 'path \\\"%s/keys/k\\\" {capabilities = "
        "[\\\"read\\\"]} "
        "path \\\"%s/encrypt/k\\\" {capabilities = [\\\"update\\\"]} "
        "path \\\"%s/decrypt/k\\\" {capabilities = [\\\"update\\\"]}'}",
        mount, mount, mount, mount);
    AUTO(json_t) reply = bao_ask("POST auth/token/create {'policies': ['%s']}", mount);
    return string_copy(json_get_text(json_object_get(reply, "auth"), "client_token"));
}

static void bad_settings_are_refused(void)
{
    static const char *const CASES[][2] = {
        {"address=http://bao.invalid", "unencrypted"},
        {"address=http://127.0.0.1.invalid", "unencrypted"},
        {"address=bao.invalid", "the address"},
        {"token=", "exactly one"},
        {"token_file=t", "exactly one"},
        {"token=two words", "not one word"},
        {"mount=a/../sys", "must be a path"},
        {"namespace=a?b", "must be a path"},
        {"key=a/b", "bare name"},
        {"key=", "key"},
        {"timeout=0", "timeout must be"},
    };
    static const char GOOD[] = "type=transit\naddress=https://bao.invalid\ntoken=t\nkey=k";
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        SCOPED(test_root) root = test_root_open("%s\n%s", GOOD, CASES[i][0]);
        CHECK_FAILS(root.opened, ST_USAGE, CASES[i][1]);
    }
    SCOPED(test_root) allowed =
        test_root_open("%s\naddress=http://bao.invalid\nallow_http=true", GOOD);
    SCOPED(test_root) loopback = test_root_open("%s\naddress=http://[::1]:8200\nmount=/a/b/", GOOD);
    CHECK_OK(allowed.opened);
    CHECK_OK(loopback.opened);
}

static void encrypting_never_creates_a_key(void)
{
    SCOPED(site) place = site_new();
    SCOPED(buf) wrapped = {0};
    delete_key(place.mount);
    CHECK_FAILS(test_wrap(&place.root, &wrapped), ST_USAGE, "there is no key \"k\"");

    /* As when the key goes just after it was looked at. The token may do anything. */
    AUTO(transit) engine = NULL;
    REQUIRE_OK(transit_open(place.root.section, &engine, ERR));
    AUTO(http_loop) loop = transit_borrow_loop(engine);
    transit_item item = {.context = span_of_text("c"), .input = span_of_text("p")};
    CHECK_FAILS(transit_run(engine, loop, &(transit_batch){TRANSIT_ENCRYPT, "k", 1, &item, 1}, ERR),
                ST_NOT_FOUND, "there is no key");
    CHECK_FAILS(test_unwrap(&place.root, &place.wrapped), ST_USAGE, "there is no key");
}

static void a_long_batch_keeps_its_order_and_names_its_bad_items(void)
{
    enum {
        COUNT = 300,
        BAD = 200
    };
    SCOPED(site) place = site_new();
    AUTO(transit) engine = NULL;
    REQUIRE_OK(transit_open(place.root.section, &engine, ERR));
    AUTO(http_loop) loop = transit_borrow_loop(engine);
    REQUIRE_OK(transit_key_create(engine, loop, "d", ERR));

    static size_t numbers[COUNT];
    static transit_item sealed[COUNT];
    static transit_item opened[COUNT];
    for (size_t i = 0; i < COUNT; i++) {
        numbers[i] = i;
        sealed[i].context = sealed[i].input = span_of(&numbers[i], sizeof i);
    }
    CHECK_OK(
        transit_run(engine, loop, &(transit_batch){TRANSIT_ENCRYPT, "d", 1, sealed, COUNT}, ERR));
    for (size_t i = 0; i < COUNT; i++) {
        opened[i].context = sealed[i == BAD ? 0 : i].context;
        opened[i].input = buf_span(&sealed[i].output);
    }
    CHECK_OK(
        transit_run(engine, loop, &(transit_batch){TRANSIT_DECRYPT, "d", 0, opened, COUNT}, ERR));
    for (size_t i = 0; i < COUNT; i++) {
        CHECK_NUMBER(opened[i].outcome, i == BAD ? TRANSIT_INVALID : TRANSIT_DONE);
        CHECK(i == BAD || span_equal(buf_span(&opened[i].output), sealed[i].input));
        buf_clear(&sealed[i].output);
        buf_clear(&opened[i].output);
    }
}

static void only_an_authenticating_key_will_do(void)
{
    SCOPED(site) place = site_new();
    BAO("POST %s/keys/rsa {'type': 'rsa-2048'}", place.mount);
    BAO("POST %s/keys/derived {'type': 'chacha20-poly1305', 'derived': true}", place.mount);
    SCOPED(test_root) rsa = test_root_open("%s\nkey=rsa", place.lines);
    SCOPED(test_root) derived = test_root_open("%s\nkey=derived", place.lines);
    CHECK_FAILS(test_wrap(&rsa, &place.wrapped), ST_REFUSED, "authenticating");
    CHECK_OK(test_wrap(&derived, &place.wrapped));
    CHECK_OK(test_unwrap(&derived, &place.wrapped));
}

static void faults_are_told_apart(void)
{
    static const struct {
        const char *rule;
        status wanted;
        const char *part;
    } CASES[] = {
        {"'hang_up': true", ST_RETRY, "cannot reach"},
        {"'cut_reply': 30", ST_RETRY, "cannot reach"},
        {"'status': 429, 'body': '{}'", ST_RETRY, "429"},
        {"'status': 502, 'body': '<html>'", ST_RETRY, "502"},
        {"'status': 307, 'body': ''", ST_RETRY, "307"},
        {"'status': 200, 'body': '<html>'", ST_RETRY, "not JSON"},
        {"'status': 200, 'body': '{}'", ST_RETRY, ""},
        {"'status': 404, 'body': 'no'", ST_USAGE, "404"},
        {"'status': 400, 'body': '{\\\"errors\\\": [\\\"odd hvs.0123456789abcdefghijklmn\\\"]}'",
         ST_USAGE, "odd hvs.…"},
    };
    SCOPED(proxy) faults = proxy_start(test_server("KEYTURN_TEST_OPENBAO"));
    SCOPED(site) place = site_new();
    SCOPED(test_root) root = test_root_open("%s\naddress=%s", place.lines, faults.url);
    REQUIRE_OK(test_wrap(&root, &place.wrapped));
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        proxy_rules(&faults, "{%s}", CASES[i].rule);
        CHECK_FAILS(test_unwrap(&root, &place.wrapped), CASES[i].wanted, CASES[i].part);
        CHECK(test_fate(&root, &place.wrapped) < 0);
    }
    proxy_reset(&faults);
    CHECK_OK(test_unwrap(&root, &place.wrapped));
}

static void tls_needs_the_right_authority(void)
{
    SCOPED(proxy) front = proxy_start_tls(test_server("KEYTURN_TEST_OPENBAO"));
    SCOPED(site) place = site_new();
    SCOPED(test_root) stranger = test_root_open("%s\naddress=%s", place.lines, front.url);
    SCOPED(test_root) trusting =
        test_root_open("%s\naddress=%s\nca_file=%s", place.lines, front.url, front.certificate);
    CHECK_FAILS(test_unwrap(&stranger, &place.wrapped), ST_USAGE, "certificate");
    CHECK_OK(test_unwrap(&trusting, &place.wrapped));
}

static void the_least_policy_works_and_sees_a_deletion(void)
{
    SCOPED(site) place = site_new();
    AUTO(char) token = least_token(place.mount);
    SCOPED(test_root) root = test_root_open("%s\ntoken=%s", place.lines, token);
    REQUIRE_OK(test_wrap(&root, &place.wrapped));
    CHECK_OK(test_unwrap(&root, &place.wrapped));
    delete_key(place.mount);
    CHECK_NUMBER(test_fate(&root, &place.wrapped), ROOT_GONE);

    BAO("DELETE sys/policies/acl/%s", place.mount);
    CHECK_NUMBER(test_fate(&root, &place.wrapped), FAILS_WITH(ST_USAGE));
    CHECK_FAILS(test_unwrap(&root, &place.wrapped), ST_USAGE, "permission denied");
    CHECK(strstr(ERR->hint, "policy") != NULL && strstr(ERR->message, token) == NULL);
}

static void a_key_that_can_come_back_is_alive(void)
{
    SCOPED(site) place = site_new();
    BAO("DELETE %s/keys/k/soft-delete", place.mount);
    CHECK_FAILS(test_unwrap(&place.root, &place.wrapped), ST_USAGE, "soft-deleted");
    CHECK_NUMBER(test_fate(&place.root, &place.wrapped), ROOT_ALIVE);
    BAO("POST %s/keys/k/soft-delete-restore {}", place.mount);

    BAO("POST %s/keys/k/rotate {}", place.mount);
    CHECK_OK(test_unwrap(&place.root, &place.wrapped));
    BAO("POST %s/keys/k/config {'min_decryption_version': 2, 'min_encryption_version': 2}",
        place.mount);
    CHECK_FAILS(test_unwrap(&place.root, &place.wrapped), ST_USAGE, "disabled");
    BAO("POST %s/keys/k/trim {'min_available_version': 2}", place.mount);
    CHECK_NUMBER(test_fate(&place.root, &place.wrapped), ROOT_ALIVE);
}

static void a_new_key_of_the_same_name_is_not_the_old(void)
{
    SCOPED(site) place = site_new();
    delete_key(place.mount);

    /* Transit tells the time of creation in seconds. */
    const int64_t second = clock_now_us() / SECOND_US;
    while (clock_now_us() / SECOND_US == second) {
        clock_sleep(10 * MILLISECOND_US);
    }
    BAO("POST %s/keys/k {}", place.mount);
    CHECK_FAILS(test_unwrap(&place.root, &place.wrapped), ST_CORRUPT, "another key");
    CHECK_NUMBER(test_fate(&place.root, &place.wrapped), ROOT_GONE);
}

static void another_place_proves_nothing(void)
{
    SCOPED(site) place = site_new();
    SCOPED(site) other = site_new();
    SCOPED(proxy) front = proxy_start(test_server("KEYTURN_TEST_OPENBAO"));
    SCOPED(test_root) moved = test_root_open("%s\naddress=%s", place.lines, front.url);
    SCOPED(test_root) misnamed = test_root_open("%s\nkey=absent", place.lines);
    CHECK_OK(test_unwrap(&moved, &place.wrapped));
    CHECK_NUMBER(test_fate(&misnamed, &place.wrapped), ROOT_UNKNOWN);
    delete_key(other.mount);
    CHECK_NUMBER(test_fate(&other.root, &place.wrapped), ROOT_UNKNOWN);

    delete_key(place.mount);
    CHECK_NUMBER(test_fate(&moved, &place.wrapped), ROOT_UNKNOWN);
    BAO("DELETE sys/mounts/%s", place.mount);
    CHECK_NUMBER(test_fate(&place.root, &place.wrapped), FAILS_WITH(ST_USAGE));
    BAO("POST sys/mounts/%s {'type': 'transit'}", place.mount);
    CHECK_NUMBER(test_fate(&place.root, &place.wrapped), ROOT_UNKNOWN);
}

static void an_exportable_key_is_never_seen_to_be_gone(void)
{
    SCOPED(site) place = site_new();
    BAO("POST %s/keys/k/config {'exportable': true}", place.mount);
    REQUIRE_OK(test_wrap(&place.root, &place.wrapped));
    delete_key(place.mount);
    CHECK_NUMBER(test_fate(&place.root, &place.wrapped), ROOT_UNKNOWN);
}

static void a_namespace_has_keys_of_its_own(void)
{
    SCOPED(site) place = site_new();
    AUTO(char) space = unique_name();
    AUTO(char) inner = string_format("%s/%s", space, place.mount);
    BAO("POST sys/namespaces/%s {}", space);
    BAO("POST %s/sys/mounts/%s {'type': 'transit'}", space, place.mount);
    SCOPED(test_root) root = test_root_open("%s\nnamespace=%s/", place.lines, space);
    CHECK_FAILS(test_unwrap(&root, &place.wrapped), ST_USAGE, inner);
    CHECK_NUMBER(test_fate(&root, &place.wrapped), ROOT_UNKNOWN);

    BAO("POST %s/keys/k {}", inner);
    REQUIRE_OK(test_wrap(&root, &place.wrapped));
    CHECK_OK(test_unwrap(&root, &place.wrapped));
    CHECK_FAILS(test_unwrap(&place.root, &place.wrapped), ST_CORRUPT, "");
    delete_key(inner);
    CHECK_NUMBER(test_fate(&root, &place.wrapped), ROOT_GONE);
}

TESTS(TEST(bad_settings_are_refused), TEST(encrypting_never_creates_a_key),
      TEST(a_long_batch_keeps_its_order_and_names_its_bad_items),
      TEST(only_an_authenticating_key_will_do), TEST(faults_are_told_apart),
      TEST(tls_needs_the_right_authority), TEST(the_least_policy_works_and_sees_a_deletion),
      TEST(a_key_that_can_come_back_is_alive), TEST(a_new_key_of_the_same_name_is_not_the_old),
      TEST(another_place_proves_nothing), TEST(an_exportable_key_is_never_seen_to_be_gone),
      TEST(a_namespace_has_keys_of_its_own))
