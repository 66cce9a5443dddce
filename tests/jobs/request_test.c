#include "jobs/request.h"

#include <string.h>

#include "base/encoding.h"
#include "base/text.h"
#include "jobs/kind.h"
#include "tests/support/check.h"

/* Documents are written with ' for ". */
static json_t *document_of(const char *text)
{
    AUTO(char) copy = string_copy(text);
    for (char *quote = strchr(copy, '\''); quote != NULL; quote = strchr(quote, '\'')) {
        *quote = '"';
    }
    json_t *document = json_loads(copy, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
    CHECK(document != NULL);
    return document;
}

static status parse(const char *text, request *order)
{
    AUTO(json_t) document = document_of(text);
    return request_parse(document, FROM_COMMAND_LINE, order, ERR);
}

static void check_refuses(const char *text, const char *part)
{
    SCOPED(request) order = {0};
    CHECK_FAILS(parse(text, &order), ST_USAGE, part);
}

static char *digest_of(const char *text)
{
    SCOPED(request) order = {0};
    SCOPED(buf) hex = {0};
    uint8_t digest[REQUEST_DIGEST_SIZE] = {0};
    if (CHECK_OK(parse(text, &order)) && CHECK_OK(request_digest(&order, digest, ERR))) {
        hex_encode(span_of(digest, sizeof digest), &hex);
    }
    return string_copy(buf_text(&hex));
}

static void reads_every_field(void)
{
    SCOPED(request) dek = {0};
    REQUIRE_OK(
        parse("{'id': 't-1', 'kind': 'rotate-dek', 'tenant': 'b', 'tenants': ['c', 'a', 'b'],"
              "'key': 'mail', 'lazy': true, 'reason': 'why', 'older_than_seconds': 60,"
              "'max_items_per_second': 5, 'max_bytes_per_second': 7}",
              &dek));
    CHECK_TEXT(dek.id, "t-1");
    CHECK_TEXT(dek.kind->name, "rotate-dek");
    REQUIRE(dek.tenants.count == 3);
    CHECK_TEXT(dek.tenants.at[0], "a");
    CHECK_TEXT(dek.tenants.at[2], "c");
    CHECK_TEXT(dek.key_name, "mail");
    CHECK_TEXT(dek.reason, "why");
    CHECK(dek.lazy && !dek.all && !dek.purge && !dek.now && !dek.sweep_only);
    CHECK_NUMBER(dek.older_than_seconds, 60);
    CHECK_NUMBER(dek.caps.items, 5);
    CHECK_NUMBER(dek.caps.bytes, 7);

    SCOPED(request) sweep = {0};
    SCOPED(request) root = {0};
    SCOPED(request) shred = {0};
    REQUIRE_OK(parse("{'kind': 'rotate-dek', 'all': true, 'sweep_only': true}", &sweep));
    REQUIRE_OK(parse("{'kind': 'rotate-root', 'root': 'next'}", &root));
    REQUIRE_OK(parse("{'kind': 'shred', 'tenant': 'a', 'reason': 'r', 'purge': true, 'now': true}",
                     &shred));
    CHECK(sweep.all && sweep.sweep_only && sweep.id == NULL);
    CHECK_TEXT(root.root, "next");
    CHECK(shred.purge && shred.now);
}

static void refuses_what_is_no_request(void)
{
    check_refuses("[]", "a JSON object");
    check_refuses("'verify'", "a JSON object");
    check_refuses("{}", "needs \"kind\"");
    check_refuses("{'kind': 1}", "needs \"kind\"");
    check_refuses("{'kind': 'verify\\u0000x', 'all': true}", "needs \"kind\"");
    check_refuses("{'kind': 'rotate'}", "unknown kind");
    check_refuses("{'kind': 'verify', 'all': true, 'tenat': 'a'}", "unknown field \"tenat\"");
    CHECK(strstr(ERR->hint, "\"tenant") != NULL);
}

static void refuses_every_wrong_type(void)
{
    static const struct {
        const char *fields[6];
        const char *values[7];
    } WRONG[] = {
        {{"id", "tenant", "key", "root", "reason"},
         {"1", "true", "null", "[]", "{}", "'a\\u0000'"}},
        {{"all", "lazy", "purge", "now", "sweep_only"}, {"1", "'true'", "null", "[]"}},
        {{"max_items_per_second", "max_bytes_per_second", "older_than_seconds"},
         {"-1", "1.0", "'1'", "null", "false"}},
        {{"tenants"}, {"'a'", "['a', 1]", "[['a']]", "['a\\u0000']", "null", "{}"}},
    };
    for (size_t i = 0; i < COUNT_OF(WRONG); i++) {
        for (const char *const *field = WRONG[i].fields; *field != NULL; field++) {
            for (const char *const *value = WRONG[i].values; *value != NULL; value++) {
                AUTO(char) text = string_format("{'kind': 'rotate-dek', '%s': %s}", *field, *value);
                AUTO(char) part = string_format("\"%s\" must be", *field);
                check_refuses(text, part);
            }
        }
    }
}

static void refuses_fields_of_other_kinds(void)
{
    check_refuses("{'kind': 'rotate-intermediate', 'tenant': 'a'}", "takes no \"tenant\"");
    check_refuses("{'kind': 'shred', 'tenants': ['a']}", "takes no \"tenants\"");
    check_refuses("{'kind': 'shred', 'all': true}", "takes no \"all\"");
    check_refuses("{'kind': 'rotate-kek', 'key': 'k'}", "takes no \"key\"");
    check_refuses("{'kind': 'rotate-intermediate', 'root': 'r'}", "takes no \"root\"");
    check_refuses("{'kind': 'verify', 'lazy': true}", "takes no \"lazy\"");
    check_refuses("{'kind': 'verify', 'sweep_only': true}", "takes no \"sweep_only\"");
    check_refuses("{'kind': 'retire', 'older_than_seconds': 1}", "takes no \"older_than_seconds\"");
    check_refuses("{'kind': 'retire', 'purge': true}", "takes no \"purge\"");
    check_refuses("{'kind': 'retire', 'now': true}", "takes no \"now\"");

    SCOPED(request) order = {0};
    CHECK_OK(parse("{'kind': 'verify', 'tenant': 'a', 'lazy': false, 'purge': false}", &order));
}

static void keeps_some_fields_to_the_command_line(void)
{
    static const char *const FIELDS[] = {"now", "offline", "dry_run"};
    for (size_t i = 0; i < COUNT_OF(FIELDS); i++) {
        AUTO(char) text =
            string_format("{'kind': 'shred', 'tenant': 'a', 'reason': 'r', '%s': true}", FIELDS[i]);
        AUTO(json_t) document = document_of(text);
        SCOPED(request) order = {0};
        CHECK_FAILS(request_parse(document, FROM_ELSEWHERE, &order, ERR), ST_USAGE,
                    "command line only");
    }
}

static void refuses_bad_values(void)
{
    check_refuses("{'kind': 'verify'}", "needs a tenant");
    check_refuses("{'kind': 'verify', 'tenants': []}", "needs a tenant");
    check_refuses("{'kind': 'verify', 'tenant': 'a', 'all': true}", "also asks for all");
    check_refuses("{'kind': 'verify', 'tenants': ['a', 'b/c']}", "tenant");
    check_refuses("{'kind': 'verify', 'tenant': '..'}", "tenant");
    check_refuses("{'kind': 'verify', 'all': true, 'id': ''}", "request id");
    check_refuses("{'kind': 'verify', 'all': true, 'key': 'a\\nb'}", "key name");
    check_refuses("{'kind': 'rotate-root'}", "root name");
    check_refuses("{'kind': 'shred', 'tenant': 'a'}", "needs a reason");
    check_refuses("{'kind': 'shred', 'tenant': 'a', 'reason': ' \\t\\n'}", "needs a reason");
    check_refuses("{'kind': 'rotate-dek', 'all': true, 'sweep_only': true, 'lazy': true}",
                  "cannot go with \"lazy\"");
    check_refuses(
        "{'kind': 'rotate-dek', 'all': true, 'sweep_only': true, 'older_than_seconds': 1}",
        "cannot go with \"older_than_seconds\"");
}

static status parse_with(const char *field, json_t *value)
{
    AUTO(json_t) document =
        json_pack("{s:s, s:s, s:o}", "kind", "verify", "tenant", "0", field, value);
    SCOPED(request) order = {0};
    return request_parse(document, FROM_ELSEWHERE, &order, ERR);
}

static void keeps_to_its_limits(void)
{
    AUTO(char) longest = string_format("%*s", REQUEST_REASON_MAX_SIZE, "x");
    CHECK_OK(parse_with("reason", json_string(longest)));
    CHECK_FAILS(parse_with("reason", json_sprintf("%sx", longest)), ST_USAGE, "longer than");
    CHECK_FAILS(parse_with("reason", json_string_nocheck("\xff")), ST_USAGE, "not UTF-8");

    json_t *tenants = json_array();
    for (int i = 0; i < REQUEST_TENANTS_MAX; i++) {
        json_array_append_new(tenants, json_sprintf("t%07d", i));
    }
    CHECK_FAILS(parse_with("tenants", tenants), ST_USAGE, "at most 1,000,000 tenants");
}

static const char *const DISTINCT[] = {
    "{'kind': 'rotate-dek', 'tenant': 'a'}",
    "{'kind': 'rotate-kek', 'tenant': 'a'}",
    "{'kind': 'rotate-dek', 'tenant': 'b'}",
    "{'kind': 'rotate-dek', 'all': true}",
    "{'kind': 'rotate-dek', 'tenant': 'a', 'key': 'k'}",
    "{'kind': 'rotate-dek', 'tenant': 'a', 'reason': 'k'}",
    "{'kind': 'rotate-dek', 'tenant': 'a', 'lazy': true}",
    "{'kind': 'rotate-dek', 'tenant': 'a', 'sweep_only': true}",
    "{'kind': 'rotate-dek', 'tenant': 'a', 'older_than_seconds': 1}",
    "{'kind': 'rotate-root', 'root': 'a'}",
    "{'kind': 'rotate-root', 'root': 'b'}",
    "{'kind': 'shred', 'tenant': 'a', 'reason': 'r'}",
    "{'kind': 'shred', 'tenant': 'a', 'reason': 'r', 'purge': true}",
    "{'kind': 'shred', 'tenant': 'a', 'reason': 'r', 'now': true}",
};

static void restores_the_same_work_from_its_options(void)
{
    for (size_t i = 0; i < COUNT_OF(DISTINCT); i++) {
        SCOPED(request) order = {0};
        REQUIRE_OK(parse(DISTINCT[i], &order));
        AUTO(json_t) options = request_options(&order);
        SCOPED(request) restored = {.kind = order.kind};
        request_restore(options, &restored);

        uint8_t before[REQUEST_DIGEST_SIZE];
        uint8_t after[REQUEST_DIGEST_SIZE];
        REQUIRE_OK(request_digest(&order, before, ERR));
        REQUIRE_OK(request_digest(&restored, after, ERR));
        CHECK(memcmp(before, after, sizeof after) == 0);
    }
}

static void check_digests(const char *a, const char *b, bool are_equal)
{
    AUTO(char) first = digest_of(a);
    AUTO(char) second = digest_of(b);
    CHECK(text_equal(first, second) == are_equal);
}

static void digests_the_work_and_nothing_else(void)
{
    for (size_t i = 0; i < COUNT_OF(DISTINCT); i++) {
        for (size_t j = 0; j < i; j++) {
            check_digests(DISTINCT[i], DISTINCT[j], false);
        }
    }
    check_digests("{'kind': 'verify', 'tenants': ['a', 'bc']}",
                  "{'kind': 'verify', 'tenants': ['ab', 'c']}", false);
    check_digests("{'kind': 'verify', 'tenants': ['a', 'b']}",
                  "{'tenants': ['b', 'a', 'b'], 'kind': 'verify'}", true);
    check_digests(DISTINCT[0],
                  "{'kind': 'rotate-dek', 'tenants': ['a'], 'id': 'x', 'lazy': false,"
                  "'older_than_seconds': 0, 'max_items_per_second': 9}",
                  true);
}

/* Ledgers hold these for good. Each is what sha256sum gives for the text above it. */
static void never_changes_a_digest(void)
{
    /* rotate-dek\n{"tenant":"acme"}\nacme\n */
    AUTO(char) one = digest_of("{'kind': 'rotate-dek', 'tenant': 'acme'}");
    CHECK_TEXT(one, "eeaf21b3f57df30812a91ba2e46286739756dd5a14cb9c328d106ac1bd320239");

    /* rotate-dek\n{"key":"é","lazy":true,"reason":"a\\nb"}\na\nb\n */
    AUTO(char) many = digest_of("{'kind': 'rotate-dek', 'tenants': ['b', 'a'], 'key': 'é', 'lazy': "
                                "true, 'reason': 'a\\nb'}");
    CHECK_TEXT(many, "c627a86bb0c42d4e01372a168c6acf04838baa72b31f738129f32b31ccce875b");
}

TESTS(TEST(reads_every_field), TEST(refuses_what_is_no_request), TEST(refuses_every_wrong_type),
      TEST(refuses_fields_of_other_kinds), TEST(keeps_some_fields_to_the_command_line),
      TEST(refuses_bad_values), TEST(keeps_to_its_limits),
      TEST(restores_the_same_work_from_its_options), TEST(digests_the_work_and_nothing_else),
      TEST(never_changes_a_digest))
