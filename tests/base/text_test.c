#include "base/text.h"

#include <string.h>

#include "tests/support/check.h"

static void check_copy(char *(*copy)(const char *), const char *text, const char *wanted)
{
    AUTO(char) got = copy(text);
    CHECK_TEXT(got, wanted);
}

static void code_points_are_read_at_each_edge(void)
{
    const uint32_t wanted[] = {0x7f, 0x80, 0x7ff, 0x800, 0xd7ff, 0xe000, 0xffff, 0x10000, 0x10ffff};
    span rest = span_of_text("\x7f\xc2\x80\xdf\xbf\xe0\xa0\x80\xed\x9f\xbf\xee\x80\x80\xef\xbf\xbf"
                             "\xf0\x90\x80\x80\xf4\x8f\xbf\xbf");
    CHECK(utf8_valid(rest));

    uint32_t got = 0;
    for (size_t i = 0; i < COUNT_OF(wanted); i++) {
        CHECK(utf8_take(&rest, &got));
        CHECK_NUMBER(got, wanted[i]);
    }
    CHECK(!utf8_take(&rest, &got));
}

static void malformed_utf8_is_not_taken(void)
{
    const char *const malformed[] = {
        "\x80",             /* a continuation alone */
        "\xc3",             /* cut short */
        "\xe2\x82",         /* cut short */
        "\xc3(",            /* no continuation */
        "\xc0\xaf",         /* a slash, overlong */
        "\xe0\x9f\xbf",     /* overlong */
        "\xf0\x8f\xbf\xbf", /* overlong */
        "\xed\xa0\x80",     /* the first surrogate */
        "\xed\xbf\xbf",     /* the last */
        "\xf4\x90\x80\x80", /* past U+10FFFF */
        "\xff\x80\x80\x80",
    };
    for (size_t i = 0; i < COUNT_OF(malformed); i++) {
        span rest = span_of_text(malformed[i]);
        uint32_t got = 0;
        CHECK(!utf8_take(&rest, &got));
        CHECK_NUMBER(rest.size, strlen(malformed[i]));
        CHECK(!utf8_valid(rest));
        CHECK(!text_is_printable(rest));
    }
}

static void controls_are_not_printable(void)
{
    CHECK(text_is_printable(span_of_text("Zoë's 東京 office\xc2\xa0")));
    CHECK(!text_is_printable(span_of("a\0b", 3)));
    CHECK(!text_is_printable(span_of_text("a\tb")));
    CHECK(!text_is_printable(span_of_text("\x7f")));
    CHECK(!text_is_printable(span_of_text("\xc2\x9b")));
}

static void escaping_disarms_a_terminal(void)
{
    check_copy(text_escape, "", "");
    check_copy(text_escape, "Zoë 100%s 東京", "Zoë 100%s 東京");
    check_copy(text_escape, "a\r\n\tb", "a\\r\\n\\tb");
    check_copy(text_escape, "\x1b[2J\x7f\xc2\x9b", "\\x1b[2J\\x7f\\u009b");
    check_copy(text_escape, "\xe2\x80\xaetxt\xe2\x80\xac\xef\xbb\xbf", "\\u202etxt\\u202c\\ufeff");
    check_copy(text_escape, "caf\xe9 \xe2\x82", "caf\\xe9 \\xe2\\x82");
}

static void repairing_touches_only_stray_bytes(void)
{
    check_copy(text_repair, "a\n\x1b é", "a\n\x1b é");
    check_copy(text_repair, "caf\xe9\n", "caf\\xe9\n");
}

static void comparisons_take_null(void)
{
    CHECK(text_equal(NULL, NULL));
    CHECK(text_equal("a", "a"));
    CHECK(!text_equal("", NULL) && !text_equal(NULL, "") && !text_equal("a", "A"));
    CHECK(text_starts_with("rotate-dek", "rotate") && text_starts_with("a", ""));
    CHECK(!text_starts_with("rot", "rotate"));
}

static void only_near_slips_get_a_suggestion(void)
{
    const char *const choices[] = {"rotate", "retire", "get", "put", "prefix", NULL};
    CHECK_TEXT(text_suggest("rotat", choices), "rotate");
    CHECK_TEXT(text_suggest("retier", choices), "retire");
    CHECK_TEXT(text_suggest("PREFIX", choices), "prefix");
    CHECK_TEXT(text_suggest("gut", choices), "get");
    CHECK_TEXT(text_suggest("ls", choices), NULL);
    CHECK_TEXT(text_suggest("", choices), NULL);
    CHECK_TEXT(text_suggest("destroy", choices), NULL);

    AUTO(char) long_word = string_format("rotate%500s", "");
    CHECK_TEXT(text_suggest(long_word, choices), NULL);
}

static void sizes_and_counts_are_written_for_people(void)
{
    CHECK_TEXT(text_bytes(0).text, "0 B");
    CHECK_TEXT(text_bytes(1023).text, "1023 B");
    CHECK_TEXT(text_bytes(1024).text, "1.0 KiB");
    CHECK_TEXT(text_bytes((1 << 20) - 1).text, "1.0 MiB");
    CHECK_TEXT(text_bytes(3 << 19).text, "1.5 MiB");
    CHECK_TEXT(text_bytes(UINT64_MAX).text, "16.0 EiB");

    CHECK_TEXT(text_count(0).text, "0");
    CHECK_TEXT(text_count(999).text, "999");
    CHECK_TEXT(text_count(1000).text, "1,000");
    CHECK_TEXT(text_count(UINT64_MAX).text, "18,446,744,073,709,551,615");

    CHECK_TEXT(text_plural(0), "s");
    CHECK_TEXT(text_plural(1), "");
}

static int64_t read_with(bool (*read)(const char *, int64_t *), const char *text)
{
    int64_t number = 0;
    return read(text, &number) ? number : -1;
}

static void a_number_is_digits_alone(void)
{
    CHECK_NUMBER(read_with(text_to_number, "0"), 0);
    CHECK_NUMBER(read_with(text_to_number, "010"), 10);
    CHECK_NUMBER(read_with(text_to_number, "9223372036854775807"), INT64_MAX);

    const char *const refused[] = {"", "-2", "+1", " 1", "1 ", "1.0", "0x1", "9223372036854775808"};
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        CHECK_NUMBER(read_with(text_to_number, refused[i]), -1);
    }
}

static void sizes_are_read_with_their_units(void)
{
    CHECK_NUMBER(read_with(text_to_bytes, "4096"), 4096);
    CHECK_NUMBER(read_with(text_to_bytes, "12 b"), 12);
    CHECK_NUMBER(read_with(text_to_bytes, "64KiB"), 65536);
    CHECK_NUMBER(read_with(text_to_bytes, "64k"), 65536);
    CHECK_NUMBER(read_with(text_to_bytes, "64kB"), 64000);
    CHECK_NUMBER(read_with(text_to_bytes, "4.1 MB"), 4100000);
    CHECK_NUMBER(read_with(text_to_bytes, "1.5 GB"), 1500000000);
    CHECK_NUMBER(read_with(text_to_bytes, "2T"), INT64_C(1) << 41);

    const char *const refused[] = {
        "", "KiB", ".", "-2", "1e3", "0x10", "inf", "nan", "1.2.3", "1,5G", "5 KiBs", "9999999T",
    };
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        CHECK_NUMBER(read_with(text_to_bytes, refused[i]), -1);
    }
}

TESTS(TEST(code_points_are_read_at_each_edge), TEST(malformed_utf8_is_not_taken),
      TEST(controls_are_not_printable), TEST(escaping_disarms_a_terminal),
      TEST(repairing_touches_only_stray_bytes), TEST(comparisons_take_null),
      TEST(only_near_slips_get_a_suggestion), TEST(sizes_and_counts_are_written_for_people),
      TEST(a_number_is_digits_alone), TEST(sizes_are_read_with_their_units))
