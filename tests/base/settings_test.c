#include "base/settings.h"

#include <string.h>

#include "base/clock.h"
#include "tests/support/check.h"

/* [source files] on line 10, with one setting on line 11. */
static settings *section_with(const char *key, const char *value)
{
    settings *section = settings_new("etc/keyturn.ini", 10, "source", "files");
    CHECK_OK(settings_add(section, key, value, 11, ERR));
    return section;
}

static void a_repeated_key_names_both_lines(void)
{
    AUTO(settings) section = section_with("path", "first");
    CHECK_FAILS(settings_add(section, "path", "second", 14, ERR), ST_USAGE,
                "etc/keyturn.ini:14: \"path\" is already set on line 11");
    CHECK_TEXT(settings_get(section, "path", NULL), "first");
}

static void blame_falls_on_the_key_or_else_the_section(void)
{
    AUTO(settings) section = section_with("path", "");
    const char *value = NULL;
    CHECK_FAILS(settings_require(section, "path", &value, ERR), ST_USAGE,
                "etc/keyturn.ini:11: [source files]: \"path\" needs a value");
    CHECK_FAILS(settings_require(section, "type", &value, ERR), ST_USAGE,
                "etc/keyturn.ini:10: [source files]: \"type\" needs a value");

    AUTO(settings) unnamed = settings_new("keyturn.ini", 1, "keyturn", "");
    CHECK_FAILS(SETTINGS_FAIL(unnamed, "root", ERR, "no %s", "root"), ST_USAGE,
                "keyturn.ini:1: [keyturn]: no root");
}

static status allow(const char *key)
{
    static const char *const KEYS[] = {"type", "path", NULL};
    static const char *const MORE_KEYS[] = {"prefix", "rdkafka.", NULL};

    AUTO(settings) section = section_with(key, "hunter2");
    return settings_allow(section, KEYS, MORE_KEYS, ERR);
}

static void unknown_keys_are_refused_with_a_suggestion(void)
{
    CHECK_OK(allow("path"));
    CHECK_OK(allow("prefix"));
    CHECK_OK(allow("rdkafka.linger.ms"));
    CHECK_FAILS(allow("rdkafka_linger"), ST_USAGE, "unknown key");

    CHECK_FAILS(allow("paths"), ST_USAGE, ":11: [source files]: unknown key \"paths\"");
    CHECK_TEXT(ERR->hint, "did you mean \"path\"?");
    CHECK_FAILS(allow("prefx"), ST_USAGE, "unknown key");
    CHECK_TEXT(ERR->hint, "did you mean \"prefix\"?");
    CHECK_FAILS(allow("password"), ST_USAGE, "unknown key");
    CHECK_TEXT(ERR->hint, "this section takes type, path, prefix, rdkafka.");
    CHECK(strstr(ERR->message, "hunter2") == NULL);
}

static void an_absent_key_keeps_the_default(void)
{
    AUTO(settings) section = section_with("path", "objects");
    int64_t number = 42;
    size_t index = 1;
    bool on = true;
    bool off = false;
    CHECK_OK(settings_duration(section, "x", &number, ERR));
    CHECK_OK(settings_number(section, "x", 0, 1, &number, ERR));
    CHECK_OK(settings_bytes(section, "x", 0, 1, &number, ERR));
    CHECK_OK(settings_choice(section, "x", (const char *[]){"a", "b", NULL}, &index, ERR));
    CHECK_OK(settings_flag(section, "x", &on, ERR));
    CHECK_OK(settings_flag(section, "x", &off, ERR));
    CHECK(number == 42 && index == 1 && on && !off);
    CHECK_TEXT(settings_get(section, "x", "fallback"), "fallback");
}

static void paths_start_from_the_config_file(void)
{
    AUTO(settings) section = section_with("path", "objects");
    AUTO(char) relative = settings_resolve(section, "objects");
    AUTO(char) absolute = settings_resolve(section, "/srv/objects");
    CHECK_TEXT(relative, "etc/objects");
    CHECK_TEXT(absolute, "/srv/objects");
}

static void numbers_and_sizes_keep_to_their_range(void)
{
    AUTO(settings) count = section_with("threads", "8");
    int64_t value = 0;
    CHECK_OK(settings_number(count, "threads", 8, 8, &value, ERR));
    CHECK_NUMBER(value, 8);
    CHECK_FAILS(settings_number(count, "threads", 1, 7, &value, ERR), ST_USAGE,
                ":11: [source files]: threads: \"8\" is not a whole number from 1 to 7");
    CHECK_FAILS(settings_number(count, "threads", 9, 10, &value, ERR), ST_USAGE, "from 9 to 10");

    AUTO(settings) size = section_with("part", "2 KiB");
    CHECK_OK(settings_bytes(size, "part", 2048, 2048, &value, ERR));
    CHECK_NUMBER(value, 2048);
    CHECK_FAILS(settings_bytes(size, "part", 1, 1024, &value, ERR), ST_USAGE, "1 B to 1.0 KiB");
    CHECK_FAILS(settings_bytes(size, "part", 4096, 8192, &value, ERR), ST_USAGE, "from 4.0 KiB");
    CHECK_FAILS(settings_number(size, "part", 0, 9999, &value, ERR), ST_USAGE, "whole number");
}

static void a_duration_needs_its_unit(void)
{
    AUTO(settings) good = section_with("lease", "30s");
    AUTO(settings) bare = section_with("lease", "30");
    int64_t lease_us = 0;
    CHECK_OK(settings_duration(good, "lease", &lease_us, ERR));
    CHECK_NUMBER(lease_us, 30 * SECOND_US);
    CHECK_FAILS(settings_duration(bare, "lease", &lease_us, ERR), ST_USAGE,
                ":11: [source files]: lease: \"30\" is not a duration");
    CHECK(strstr(ERR->hint, "30s") != NULL);
}

static void check_flag(const char *word, bool wanted)
{
    AUTO(settings) section = section_with("lazy", word);
    bool flag = !wanted;
    CHECK_OK(settings_flag(section, "lazy", &flag, ERR));
    CHECK(flag == wanted);
}

static void flags_and_choices_are_words_in_any_case(void)
{
    check_flag("yes", true);
    check_flag("TRUE", true);
    check_flag("On", true);
    check_flag("no", false);
    check_flag("False", false);
    check_flag("off", false);

    AUTO(settings) section = section_with("type", "S3");
    size_t index = 0;
    CHECK_OK(settings_choice(section, "type", (const char *[]){"dir", "s3", NULL}, &index, ERR));
    CHECK_NUMBER(index, 1);
    CHECK_FAILS(settings_choice(section, "type", (const char *[]){"a", "b", NULL}, &index, ERR),
                ST_USAGE, "type cannot be \"S3\"");
    CHECK_TEXT(ERR->hint, "it is one of a, b");
}

TESTS(TEST(a_repeated_key_names_both_lines), TEST(blame_falls_on_the_key_or_else_the_section),
      TEST(unknown_keys_are_refused_with_a_suggestion), TEST(an_absent_key_keeps_the_default),
      TEST(paths_start_from_the_config_file), TEST(numbers_and_sizes_keep_to_their_range),
      TEST(a_duration_needs_its_unit), TEST(flags_and_choices_are_words_in_any_case))
