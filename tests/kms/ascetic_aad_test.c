/* The associated data of ascetic-ddd's events, against what Python itself prints. */
#include <string.h>

#include "kms/profiles/ascetic/aad.h"
#include "kms/profiles/ascetic/repr.h"
#include "tests/support/check.h"
#include "tests/support/script.h"

#define UUID "7260ae82-021e-4f32-b9ba-36e39df7d294"

static script *start_python(void)
{
    return script_start("python_repr.py", (const char *const[]){NULL});
}

static void every_code_point_is_printed_as_python_does(void)
{
    enum {
        STEP = 0x1000
    };
    script *python = start_python();
    for (int from = 0; from <= 0x10ffff; from += STEP) {
        AUTO(json_t) answer =
            script_ask(python, json_pack("{s:i, s:i}", "from", from, "until", from + STEP));
        const json_t *text = json_object_get(answer, "text");
        SCOPED(buf) repr = {0};
        python_repr(span_of(json_string_value(text), json_string_length(text)),
                    (unicode_version)json_get_number(answer, "unicode"), &repr);
        CHECK(strcmp(buf_text(&repr), json_get_text(answer, "repr")) == 0);
    }
    script_free(python);
}

static void check_among_candidates(script *python, json_t *stream)
{
    AUTO(json_t) answer = script_ask(python, json_pack("{s:o}", "stream", stream));
    stream_ref row;
    REQUIRE(json_unpack(json_object_get(answer, "row"), "[sss]", &row.tenant, &row.type, &row.id) ==
            0);
    SCOPED(names) candidates = {0};
    REQUIRE_OK(aad_candidates(&row, &candidates, ERR));

    const char *wanted = json_get_text(answer, "repr");
    CHECK_TEXT(names_contain(&candidates, wanted) ? wanted : candidates.at[0], wanted);
}

static void what_python_prints_is_among_the_candidates(void)
{
    AUTO(json_t) values = script_json(
        "['acme', '', 7, -7, 0, '7', '007', '-0', 9223372036854775807, {'uuid': '" UUID "'},"
        " '" UUID "', '7260AE82-021E-4F32-B9BA-36E39DF7D294', 'o\\u0027brien', 'say \\\"hi\\\"',"
        " '\\u0027 and \\\"', 'a\\tb\\\\n\\r\\n\\u007f', '\\u00a0\\u00ad\\u200b\\u2028\\ue000',"
        " 'заказ/%2F', '🚀', '\\ud83e\\udee8\\ud83e\\udee0', '\\u0378\\uffff']");
    script *python = start_python();
    const size_t count = json_array_size(values);
    for (size_t i = 0; i < count * count; i++) {
        check_among_candidates(python, json_pack("[OsO]", json_array_get(values, i / count),
                                                 i % 2 == 0 ? "sales.Order" : "it's\xc2\xa0",
                                                 json_array_get(values, i % count)));
    }
    script_free(python);
}

/* U+1FAE0 came with Unicode 14, U+1FAE8 with 15, and U+1FAE9 with 16. */
static void each_version_of_unicode_has_its_candidate(void)
{
    static const char *const PRINTED[] = {
        "\U0001FAE0\U0001FAE8\U0001FAE9",
        "\U0001FAE0\U0001FAE8\\U0001fae9",
        "\U0001FAE0\\U0001fae8\\U0001fae9",
        "\\U0001fae0\\U0001fae8\\U0001fae9",
    };
    SCOPED(names) candidates = {0};
    REQUIRE_OK(aad_candidates(&(stream_ref){"a", "T", "\"\U0001FAE0\U0001FAE8\U0001FAE9\""},
                              &candidates, ERR));
    REQUIRE(candidates.count == COUNT_OF(PRINTED) + 1);
    for (size_t i = 0; i < COUNT_OF(PRINTED); i++) {
        AUTO(char) wanted =
            string_format("StreamId(tenant_id='a', stream_type='T', stream_id='%s')", PRINTED[i]);
        CHECK_TEXT(candidates.at[i], wanted);
    }
}

static void a_plain_stream_has_one_candidate_for_each_language(void)
{
    SCOPED(names) candidates = {0};
    REQUIRE_OK(aad_candidates(&(stream_ref){"acme", "Order", "\"x'\\t\""}, &candidates, ERR));
    REQUIRE(candidates.count == 2);
    CHECK_TEXT(candidates.at[0],
               "StreamId(tenant_id='acme', stream_type='Order', stream_id=\"x'\\t\")");
    CHECK_TEXT(candidates.at[1], "StreamId(tenantId=acme, streamType=Order, streamId=x'\t)");
}

static void integers_have_no_size_limit(void)
{
    SCOPED(names) candidates = {0};
    REQUIRE_OK(aad_candidates(&(stream_ref){"a", "T", "340282366920938463463374607431768211456"},
                              &candidates, ERR));
    CHECK_TEXT(candidates.at[0], "StreamId(tenant_id='a', stream_type='T', "
                                 "stream_id=340282366920938463463374607431768211456)");
}

static void other_ids_are_refused(void)
{
    static const char *const IDS[] = {"{\"a\": 1}", "[1]", "1.5", "true", "null", "", "\"open"};

    for (size_t i = 0; i < COUNT_OF(IDS); i++) {
        SCOPED(names) candidates = {0};
        CHECK_FAILS(aad_candidates(&(stream_ref){"a", "T", IDS[i]}, &candidates, ERR), ST_CORRUPT,
                    "neither a string nor an integer");
    }
}

TESTS(TEST(every_code_point_is_printed_as_python_does),
      TEST(what_python_prints_is_among_the_candidates),
      TEST(each_version_of_unicode_has_its_candidate),
      TEST(a_plain_stream_has_one_candidate_for_each_language), TEST(integers_have_no_size_limit),
      TEST(other_ids_are_refused))
