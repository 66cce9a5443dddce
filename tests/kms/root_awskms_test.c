#include <string.h>

#include "tests/kms/root_fixture.h"
#include "tests/support/proxy.h"

/* A new key, reached through a proxy, and something that it has wrapped. */
typedef struct {
    proxy faults;
    char *lines;
    const char *arn;
    test_root root;
    buf wrapped;
} site;

static site site_new(void)
{
    AUTO(char) direct = new_awskms_root();
    site made = {.faults = proxy_start(test_server("KEYTURN_TEST_MOTO"))};
    made.lines = string_format("%s\nendpoint=%s", direct, made.faults.url);
    made.root = test_root_open("%s", made.lines);
    made.arn = settings_get(made.root.section, "key", "");
    CHECK_OK(test_wrap(&made.root, &made.wrapped));
    return made;
}

static void site_clear(site *place)
{
    test_root_clear(&place->root);
    buf_clear(&place->wrapped);
    free(place->lines);
    proxy_clear(&place->faults);
}

static void answer(const site *place, const char *action, int code, const char *name)
{
    proxy_rules(
        &place->faults,
        "{'headers': 'TrentService.%s', 'status': %d, 'body': '{\\\"__type\\\": \\\"%s\\\", "
        "\\\"message\\\": \\\"its words\\\"}'}",
        action, code, name);
}

static void bad_settings_are_refused(void)
{
    static const char *const CASES[][2] = {
        {"endpoint=http://kms.invalid", "unencrypted"},
        {"region=eu west", "not the name of a region"},
        {"key=arn:aws:kms:eu-west-1:1:key/k\nregion=us-east-1", "the key is in eu-west-1"},
        {"key=", "key"},
    };
    test_isolate_aws();
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        SCOPED(test_root) root = test_root_open("type=awskms\nkey=alias/k\n%s", CASES[i][0]);
        CHECK_FAILS(root.opened, ST_USAGE, CASES[i][1]);
    }
}

static void decrypt_names_the_key_and_the_context(void)
{
    SCOPED(site) place = site_new();
    AUTO(char) alias = unique_name();
    json_decref(moto_ask("CreateAlias", "{'AliasName': 'alias/%s', 'TargetKeyId': '%s'}", alias,
                         place.arn));
    SCOPED(test_root) root = test_root_open("%s\nkey=alias/%s", place.lines, alias);
    CHECK_OK(test_unwrap(&root, &place.wrapped));
    CHECK_NUMBER(proxy_count(&place.faults, "Credential=testaccess/[0-9]+/us-east-1/kms/"), 4);

    /* The proxy keeps only the bodies that it answers itself. */
    answer(&place, "Decrypt", 500, "KMSInternalException");
    CHECK_FAILS(test_unwrap(&root, &place.wrapped), ST_RETRY, "");
    AUTO(char) request = string_format(
        "\"KeyId\":\"%s\",\"EncryptionContext\":.\"application\":\"keyturn\".*CiphertextBlob",
        place.arn);
    CHECK_NUMBER(proxy_count(&place.faults, request), 1);
}

static void errors_are_classified_by_name(void)
{
    static const struct {
        const char *name;
        int code;
        status wanted;
    } CASES[] = {
        {"ThrottlingException", 400, ST_RETRY},
        {"com.amazonaws.kms#ThrottlingException", 400, ST_RETRY},
        {"KMSInternalException", 500, ST_RETRY},
        {"DependencyTimeoutException", 400, ST_RETRY},
        {"KeyUnavailableException", 400, ST_RETRY},
        {"ExpiredTokenException", 400, ST_RETRY},
        {"Unheard", 503, ST_RETRY},
        {"Unheard", 400, ST_USAGE},
        {"AccessDeniedException", 400, ST_USAGE},
        {"DisabledException", 400, ST_USAGE},
        {"NotFoundException", 400, ST_USAGE},
        {"IncorrectKeyException", 400, ST_CORRUPT},
    };
    SCOPED(site) place = site_new();
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        answer(&place, "Decrypt", CASES[i].code, CASES[i].name);
        CHECK_FAILS(test_unwrap(&place.root, &place.wrapped), CASES[i].wanted, "its words");
        CHECK(CASES[i].wanted != ST_USAGE || ERR->hint[0] != '\0');
        CHECK_NUMBER(test_fate(&place.root, &place.wrapped), ROOT_ALIVE);
    }
    answer(&place, "Decrypt", 400, "InvalidSignatureException");
    CHECK_FAILS(test_unwrap(&place.root, &place.wrapped), ST_USAGE, "InvalidSignatureException");
    CHECK(strstr(ERR->message, "its words") == NULL);
    proxy_rules(&place.faults, "{'hang_up': true}");
    CHECK_FAILS(test_unwrap(&place.root, &place.wrapped), ST_RETRY, "cannot reach");
}

static void a_pending_deletion_is_alive(void)
{
    SCOPED(site) place = site_new();
    json_decref(moto_ask("ScheduleKeyDeletion", "{'KeyId': '%s', 'PendingWindowInDays': 7}",
                         strrchr(place.arn, '/') + 1));
    CHECK_FAILS(test_unwrap(&place.root, &place.wrapped), ST_USAGE, "PendingDeletion");
    CHECK_NUMBER(test_fate(&place.root, &place.wrapped), ROOT_ALIVE);
}

static void only_its_own_region_and_endpoint_can_call_it_gone(void)
{
    SCOPED(site) place = site_new();
    SCOPED(site) other = site_new();
    SCOPED(test_root) abroad = test_root_open("%s\nkey=alias/k\nregion=eu-west-1", place.lines);
    SCOPED(test_root) moved = test_root_open("%s\nendpoint=%s", place.lines, other.faults.url);
    CHECK_OK(test_unwrap(&moved, &place.wrapped));

    answer(&place, "", 400, "NotFoundException");
    answer(&other, "", 400, "NotFoundException");
    CHECK_NUMBER(test_fate(&abroad, &place.wrapped), ROOT_UNKNOWN);
    CHECK_NUMBER(test_fate(&moved, &place.wrapped), ROOT_UNKNOWN);
    CHECK_NUMBER(test_fate(&place.root, &place.wrapped), ROOT_GONE);

    answer(&place, "", 400, "AccessDeniedException");
    CHECK_NUMBER(test_fate(&place.root, &place.wrapped), FAILS_WITH(ST_USAGE));
    answer(&place, "", 404, "");
    CHECK_NUMBER(test_fate(&place.root, &place.wrapped), FAILS_WITH(ST_USAGE));
}

static void a_missing_alias_is_not_a_missing_key(void)
{
    SCOPED(site) place = site_new();
    SCOPED(test_root) root = test_root_open("%s\nkey=alias/absent", place.lines);
    CHECK_FAILS(test_unwrap(&root, &place.wrapped), ST_USAGE, "alias/absent");
    CHECK_NUMBER(test_fate(&root, &place.wrapped), ROOT_ALIVE);
}

static void a_key_with_replicas_is_never_seen_to_be_gone(void)
{
    SCOPED(site) place = site_new();
    AUTO(json_t) made = moto_ask("CreateKey", "{'MultiRegion': true}");
    SCOPED(test_root) root = test_root_open(
        "%s\nkey=%s", place.lines, json_get_text(json_object_get(made, "KeyMetadata"), "Arn"));
    REQUIRE_OK(test_wrap(&root, &place.wrapped));
    answer(&place, "", 400, "NotFoundException");
    CHECK_NUMBER(test_fate(&root, &place.wrapped), ROOT_UNKNOWN);
}

TESTS(TEST(bad_settings_are_refused), TEST(decrypt_names_the_key_and_the_context),
      TEST(errors_are_classified_by_name), TEST(a_pending_deletion_is_alive),
      TEST(only_its_own_region_and_endpoint_can_call_it_gone),
      TEST(a_missing_alias_is_not_a_missing_key),
      TEST(a_key_with_replicas_is_never_seen_to_be_gone))
