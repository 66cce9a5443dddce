#include "storage/prefix.h"

#include "tests/storage/contract_site.h"

static status read_prefix(const char *value, char **expanded)
{
    AUTO(settings) section = settings_new("keyturn.ini", 1, "source", "files");
    if (value != NULL) {
        site_set(section, "prefix", value);
    }
    const char *pattern = NULL;
    PASS(prefix_read(section, &pattern, ERR));
    *expanded = prefix_expand(pattern, "{tenant}%s");
    return ST_OK;
}

static void expands_the_tenant_as_text(void)
{
    AUTO(char) plain = NULL;
    AUTO(char) nested = NULL;
    CHECK_OK(read_prefix(NULL, &plain));
    CHECK_TEXT(plain, "{tenant}%s/");
    CHECK_OK(read_prefix("a/t-{tenant}.d/files/", &nested));
    CHECK_TEXT(nested, "a/t-{tenant}%s.d/files/");
}

static void refuses_what_could_mix_tenants(void)
{
    static const char *const CASES[][2] = {
        {"", "exactly once"},
        {"files/", "exactly once"},
        {"{tenant}/{tenant}/", "exactly once"},
        {"{tenant}", "acme2"},
        {"{tenant}/x", "slash"},
        {"/{tenant}/", "start with a slash"},
        {"{tenant}/../", ".. part"},
        {"a//{tenant}/", "empty"},
        {"\t{tenant}/", "control"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        AUTO(char) expanded = NULL;
        CHECK_FAILS(read_prefix(CASES[i][0], &expanded), ST_USAGE, CASES[i][1]);
        CHECK(text_starts_with(ERR->message, "keyturn.ini:2:"));
    }
}

static void finds_the_tenant_in_a_folders_name(void)
{
    static const char *const ENTRIES[] = {"t-acme.d", "t-.d", "t-..d", "acme.d", "t-acme", "t"};

    SCOPED(names) tenants = {0};
    for (size_t i = 0; i < COUNT_OF(ENTRIES); i++) {
        prefix_add_tenant("a/t-{tenant}.d/files/", ENTRIES[i], &tenants);
    }
    REQUIRE(tenants.count == 1);
    CHECK_TEXT(tenants.at[0], "acme");
}

TESTS(TEST(expands_the_tenant_as_text), TEST(finds_the_tenant_in_a_folders_name),
      TEST(refuses_what_could_mix_tenants))
