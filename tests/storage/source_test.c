/* The settings that all sources share. */
#include <string.h>

#include "tests/storage/contract_site.h"

static settings *section_with(const char *key, const char *value)
{
    settings *section = settings_new("keyturn.ini", 1, "source", "files");
    site_set(section, "type", "dir");
    site_set(section, "path", "objects");
    site_set(section, key, value);
    return section;
}

static void reads_common_settings(void)
{
    AUTO(settings) section = section_with("key", "invoices");
    AUTO(source) strict = NULL;
    REQUIRE_OK(source_open(section, &strict, ERR));
    CHECK_TEXT(source_describe(strict)->key_name, "invoices");
    CHECK(!source_describe(strict)->allows_plaintext);

    AUTO(source) lenient = NULL;
    site_set(section, "plaintext", "allow");
    REQUIRE_OK(source_open(section, &lenient, ERR));
    CHECK(source_describe(lenient)->allows_plaintext);
}

static void refuses_bad_settings_at_their_line(void)
{
    static const char *const CASES[][3] = {
        {"type", "ftp", "keyturn.ini:2:"},
        {"path", "", "keyturn.ini:3:"},
        {"plaintext", "yes", "keyturn.ini:4:"},
        {"key", "", "keyturn.ini:4:"},
        {"prefix", ".keyturn-x/{tenant}/", "reserved"},
        {"prefx", "{tenant}/", "unknown key"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        AUTO(settings) section = section_with(CASES[i][0], CASES[i][1]);
        AUTO(source) store = NULL;
        CHECK_FAILS(source_open(section, &store, ERR), ST_USAGE, CASES[i][2]);
        CHECK(strlen(ERR->hint) > 0);
    }
}

TESTS(TEST(reads_common_settings), TEST(refuses_bad_settings_at_their_line))
