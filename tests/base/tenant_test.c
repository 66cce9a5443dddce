#include "base/tenant.h"

#include "base/text.h"
#include "tests/support/check.h"

static void odd_names_are_names(void)
{
    const char *const accepted[] = {
        "a", "-5", "Zoë & Co.", "東京", "...", ".hidden", "a'b\"c", "100%s", "a\\b", "{tenant}",
    };
    for (size_t i = 0; i < COUNT_OF(accepted); i++) {
        CHECK_OK(tenant_check(accepted[i], ERR));
    }
}

static void the_limit_counts_bytes(void)
{
    SCOPED(buf) name = {0};
    while (name.size < NAME_MAX_SIZE) {
        buf_append_text(&name, "é");
    }
    CHECK_OK(tenant_check(buf_text(&name), ERR));

    buf_append_text(&name, "x");
    CHECK_FAILS(tenant_check(buf_text(&name), ERR), ST_USAGE, "is 129 bytes long");
    CHECK_FAILS(tenant_check("", ERR), ST_USAGE, "the tenant name is empty");
    CHECK(text_starts_with(ERR->hint, "a name is 1 to 128 bytes"));
}

static void controls_and_stray_bytes_are_refused(void)
{
    CHECK_FAILS(tenant_check("acme\r", ERR), ST_USAGE, "control character");
    CHECK_FAILS(tenant_check("acme\xc2\x85", ERR), ST_USAGE, "control character");
    CHECK_FAILS(tenant_check("caf\xe9", ERR), ST_USAGE, "is not UTF-8");
    CHECK_FAILS(name_check("request id", "a\nb", ERR), ST_USAGE, "the request id");
}

static void only_a_tenant_must_stand_in_a_path(void)
{
    const char *const paths[] = {".", "..", "/", "a/b", "acme/", "../acme"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        CHECK_FAILS(tenant_check(paths[i], ERR), ST_USAGE, "cannot stand in a path");
        CHECK_OK(name_check("request id", paths[i], ERR));
    }
}

TESTS(TEST(odd_names_are_names), TEST(the_limit_counts_bytes),
      TEST(controls_and_stray_bytes_are_refused), TEST(only_a_tenant_must_stand_in_a_path))
