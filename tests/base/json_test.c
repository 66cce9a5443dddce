#include "base/json.h"

#include "base/clock.h"
#include "tests/support/check.h"

/* Takes the value. */
static void check_written(json_t *value, const char *wanted)
{
    AUTO(json_t) owned = value;
    REQUIRE(owned != NULL);
    AUTO(char) text = json_to_text(owned);
    CHECK_TEXT(text, wanted);
}

static void any_name_becomes_a_string(void)
{
    check_written(json_text("Zoë \"a\"\n"), "\"Zoë \\\"a\\\"\\n\"");
    check_written(json_text("caf\xe9"), "\"caf\\\\xe9\"");
    check_written(json_text(""), "\"\"");
    check_written(json_text(NULL), "null");
}

static void the_time_zero_is_null(void)
{
    check_written(json_time(DAY_US), "\"1970-01-02T00:00:00Z\"");
    check_written(json_time(0), "null");
}

static void equal_values_give_equal_text(void)
{
    const char *wanted = "{\"a\":[1,2],\"b\":{\"x\":true,\"y\":null}}";
    check_written(json_loads("{\"b\": {\"y\": null, \"x\": true},\n \"a\": [1, 2]}", 0, NULL),
                  wanted);
    check_written(json_loads(wanted, 0, NULL), wanted);
}

static void getters_give_nothing_for_what_is_absent_or_of_another_type(void)
{
    AUTO(json_t) job =
        json_loads("{\"id\": \"7\", \"seen\": 9007199254740993, \"lazy\": true}", 0, NULL);
    CHECK_TEXT(json_get_text(job, "id"), "7");
    CHECK_NUMBER(json_get_number(job, "seen"), 9007199254740993);
    CHECK(json_get_flag(job, "lazy"));

    CHECK_TEXT(json_get_text(job, "seen"), NULL);
    CHECK_NUMBER(json_get_number(job, "id"), 0);
    CHECK(!json_get_flag(job, "seen"));

    CHECK_TEXT(json_get_text(job, "kind"), NULL);
    CHECK_TEXT(json_get_text(NULL, "id"), NULL);
    CHECK_NUMBER(json_get_number(NULL, "seen"), 0);
    CHECK(!json_get_flag(NULL, "lazy"));
}

TESTS(TEST(any_name_becomes_a_string), TEST(the_time_zero_is_null),
      TEST(equal_values_give_equal_text),
      TEST(getters_give_nothing_for_what_is_absent_or_of_another_type))
