#include "worker/config.h"

#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "tests/support/check.h"
#include "worker/config_file.h"

/* Lines 1 and 2. What follows it is in [keyturn]. */
#define START "[root main]\n[keyturn]\n"

static status load_bytes(span bytes, config **conf)
{
    AUTO(char) path = path_join(test_folder(), "keyturn.ini");
    PASS(file_create(path, 0600, bytes, ERR));
    return config_load(path, conf, ERR);
}

static status load(const char *text, config **conf)
{
    return load_bytes(span_of_text(text), conf);
}

static void check_refuses(const char *text, const char *part)
{
    AUTO(config) conf = NULL;
    CHECK_FAILS(load(text, &conf), ST_USAGE, part);
    CHECK(ERR->hint[0] != '\0');
    CHECK(strstr(ERR->message, "hunter2") == NULL);
}

static void check_value(const char *key, const char *written, const char *wanted)
{
    AUTO(char) text = string_format(START "[source s]\n%s = %s\n", key, written);
    AUTO(config) conf = NULL;
    REQUIRE_OK(load(text, &conf));
    CHECK_TEXT(settings_get(config_section(conf, "source", "s"), key, NULL), wanted);
}

static void pairs_a_profile_with_its_section(void)
{
    check_refuses(START "profile = lenzeye", ":3: [keyturn]: the profile lenzeye needs a section");
    check_refuses(START "[lenzeye]", ":3: [lenzeye]: the section has no use with the profile");
    check_refuses(START "profile = lenzeye\n[lenzeye]\ndatabse = hunter2", "databse");
    check_refuses(START "profile = lenzeye\n[lenzeye x]", "takes no name");
}

static void has_defaults(void)
{
    AUTO(config) conf = NULL;
    REQUIRE_OK(load(START, &conf));
    CHECK(conf->database == NULL && conf->key_database == NULL && conf->after_new_key == NULL);
    CHECK_TEXT(conf->root, "main");
    CHECK_TEXT(conf->profile, "native");
    CHECK_NUMBER(conf->key_cache_us, 5 * MINUTE_US);
    CHECK_NUMBER(conf->retire_after_us, 35 * DAY_US);
    CHECK_NUMBER(conf->shred_after_us, DAY_US);
    CHECK_NUMBER(conf->lease_us, 30 * SECOND_US);
    CHECK_NUMBER(conf->patience_us, MINUTE_US);
}

static void reads_the_main_section(void)
{
    AUTO(config) conf = NULL;
    REQUIRE_OK(load(START "database = postgresql:///a\nroot = new\nkey_cache = 0\nlease = 1s\n"
                          "retire_after = 0\nshred_after = 0\npatience = 2h\nreceipts = none\n"
                          "after_new_key = cd $HOME; ./backup\n[root new]\n",
                    &conf));
    CHECK_TEXT(conf->database, "postgresql:///a");
    CHECK_TEXT(conf->key_database, "postgresql:///a");
    CHECK_TEXT(conf->root, "new");
    CHECK_TEXT(conf->after_new_key, "cd $HOME; ./backup");
    CHECK(conf->key_cache_us == 0 && conf->retire_after_us == 0 && conf->shred_after_us == 0);
    CHECK_NUMBER(conf->patience_us, 2 * HOUR_US);

    AUTO(config) apart = NULL;
    REQUIRE_OK(load(START "database = dbname=a\nkey_database = embedded\n", &apart));
    CHECK_TEXT(apart->database, "dbname=a");
    CHECK_TEXT(apart->key_database, NULL);
}

static void checks_the_main_section(void)
{
    check_refuses("", "has no [keyturn] section");
    check_refuses(START "lease = 999ms", "ini:3: [keyturn]: lease must be at least 1s");
    check_refuses(START "key_cache = 5", "ini:3: [keyturn]: key_cache: \"5\" is not a duration");
    check_refuses(START "profile = other", "profile cannot be \"other\"");
    check_refuses(START "root = old", "ini:3: [keyturn]: there is no section [root old]");
    check_refuses(START "database = hunter2", "neither \"embedded\" nor a libpq URI");
    check_refuses(START "key_database =", "neither \"embedded\" nor a libpq URI");
    check_refuses(START "\nleese = 5s", "ini:4: [keyturn]: unknown key \"leese\"");
    CHECK_TEXT(ERR->hint, "did you mean \"lease\"?");
}

static void keeps_sections_whole_and_in_order(void)
{
    AUTO(char) long_name = string_format("%0128d", 7);
    AUTO(char) text =
        string_format("# top\n  [ keyturn ] ; note\n\n[root main]\n  a = 1\n    b: 2\n"
                      "[source %s]\n[source \"my files\"]\n[kafka]",
                      long_name);
    AUTO(config) conf = NULL;
    REQUIRE_OK(load(text, &conf));
    REQUIRE(conf->section_count == 5);
    CHECK_TEXT(settings_get(conf->sections[1], "a", NULL), "1");
    CHECK_TEXT(settings_get(conf->sections[1], "b", NULL), "2");
    CHECK_TEXT(conf->sections[2]->name, long_name);
    CHECK(config_section(conf, "source", "my files") == conf->sections[3]);
    CHECK(config_section(conf, "source", "main") == NULL);
    CHECK_NUMBER(config_section(conf, "kafka", "")->line, 9);
}

static void names_the_line_of_bad_syntax(void)
{
    check_refuses("lease = 1s\n" START, "ini:1: this line stands before any section");
    check_refuses(START "hunter2\nlease = 1s", "ini:3: this line is neither");
    check_refuses(START "lease = 1s\n  hunter2", "ini:4: this line is neither");
    check_refuses(START "= hunter2", "ini:3: the value has no key");
    check_refuses(START "lease = 1s\nlease = 2s", "ini:4: \"lease\" is already set on line 3");
    check_refuses(START "[root main]", "ini:3: [root main] is already on line 1");
    check_refuses(START "[source]", "ini:3: [source] needs a name");
    check_refuses(START "[kafka x]", "ini:3: [kafka] takes no name");
    check_refuses(START "[source a\tb]", "control character");
    check_refuses(START "[source a", "ini:3: the section's heading does not end");
    check_refuses(START "[source a] type = dir", "ini:3: the section's heading does not end");
    check_refuses(START "[]", "ini:3: unknown section");
    check_refuses(START "[sorce a]", "ini:3: unknown section \"sorce\"");
    CHECK_TEXT(ERR->hint, "did you mean \"source\"?");
}

static void never_cuts_a_value(void)
{
    check_value("a", "postgresql://u:p;w#d@h/db?x=1", "postgresql://u:p;w#d@h/db?x=1");
    check_value("a", "30s ; a comment", "30s");
    check_value("a", "30s\t# a comment", "30s");
    check_value("a", "; a comment", "");
    check_value("a", "\" x ; y \" ; a comment", " x ; y ");
    check_value("a", "'say \"hi\"'", "say \"hi\"");
    check_value("a", "C:\\keys\\new", "C:\\keys\\new");
    check_value("after_new_key", "'sync ; backup'", "sync ; backup");
    check_value("after_new_key", "\"$HOME/backup\" --to \"$1\"", "\"$HOME/backup\" --to \"$1\"");
    check_value("table", "\"Secrets\" ; a comment", "\"Secrets\"");
    check_value("table", "\"App\".\"Secrets\"", "\"App\".\"Secrets\"");

    check_refuses(START "after_new_key = sync ; backup", "ini:3: after_new_key: \";\" could start");
    check_refuses(START "database = host=a password=hunter2 # x", "could start a comment");
    check_refuses(START "root = folder #2", "could start a comment");
    check_refuses(START "root = #hunter2", "could start a comment");
    check_refuses(START "root = \"hunter2", "ini:3: root: the quote is never closed");
    check_refuses(START "root = “main”", "typographic quote");
}

static void takes_values_from_the_environment(void)
{
    setenv("TEST_WORD", "\"a ; ${b}", 1);
    setenv("TEST_EMPTY", "", 1);
    check_value("a", "<${TEST_WORD}${TEST_EMPTY}>", "<\"a ; ${b}>");
    check_value("a", "$${TEST_WORD} $TEST_WORD $$ $", "${TEST_WORD} $TEST_WORD $$ $");

    check_refuses(START "root = ${TEST_UNSET}", "ini:3: root: the environment variable TEST_UNSET");
    check_refuses(START "root = ${TEST_WORD", "is not followed by");
    check_refuses(START "root = ${TEST_WORD:-hunter2}", "is not followed by");
}

static void reads_long_lines_up_to_the_limit(void)
{
    AUTO(char) longest = string_format("%0*d", CONFIG_LINE_MAX_SIZE - (int)strlen("a = "), 1);
    check_value("a", longest, longest);

    AUTO(char) too_long = string_format(START "ab = %s\n", longest);
    check_refuses(too_long, "ini:3: the line is longer than the limit of 64.0 KiB");

    AUTO(char) too_large = string_format(START "%*s", CONFIG_MAX_SIZE, "");
    check_refuses(too_large, "larger than the limit of 1.0 MiB");
}

static void reads_what_notepad_saves(void)
{
    SCOPED(buf) wide = {0};
    buf_append_text(&wide, "\xff\xfe");
    for (const char *at = "[keyturn]\r\nroot = cl\xe9\r\n[root cl\xe9]\r\n"; *at != '\0'; at++) {
        buf_append(&wide, span_of((const char[]){*at, '\0'}, 2));
    }
    AUTO(config) conf = NULL;
    REQUIRE_OK(load_bytes(buf_span(&wide), &conf));
    CHECK_TEXT(conf->root, "clé");
}

static void finds_the_file(void)
{
    AUTO(config) named = NULL;
    REQUIRE_OK(load(START, &named));
    REQUIRE(chdir(test_folder()) == 0);
    unsetenv("KEYTURN_CONFIG");

    AUTO(config) by_variable = NULL;
    CHECK_FAILS(config_load(NULL, &by_variable, ERR), ST_USAGE, "no config at keyturn.ini");
    CHECK(strstr(ERR->hint, "keyturn init") != NULL);
    CHECK_FAILS(config_load(named->folder, &by_variable, ERR), ST_USAGE, "is a folder");

    setenv("KEYTURN_CONFIG", named->path, 1);
    REQUIRE_OK(config_load(NULL, &by_variable, ERR));
    CHECK_TEXT(by_variable->folder, named->folder);

    AUTO(config) here = NULL;
    REQUIRE(chdir(named->folder) == 0);
    setenv("KEYTURN_CONFIG", "", 1);
    REQUIRE_OK(config_load(NULL, &here, ERR));
    CHECK_TEXT(here->folder, ".");
}

TESTS(TEST(has_defaults), TEST(pairs_a_profile_with_its_section), TEST(reads_the_main_section),
      TEST(checks_the_main_section), TEST(keeps_sections_whole_and_in_order),
      TEST(names_the_line_of_bad_syntax), TEST(never_cuts_a_value),
      TEST(takes_values_from_the_environment), TEST(reads_long_lines_up_to_the_limit),
      TEST(reads_what_notepad_saves), TEST(finds_the_file))
