#include "base/encoding.h"

#include <string.h>

#include "tests/support/check.h"

typedef bool decoder(span text, buf *out);

/* RFC 4648, section 10. */
static const struct {
    const char *plain;
    const char *base64;
    const char *upper_hex;
} VECTORS[] = {
    {"", "", ""},
    {"f", "Zg==", "66"},
    {"fo", "Zm8=", "666F"},
    {"foo", "Zm9v", "666F6F"},
    {"foob", "Zm9vYg==", "666F6F62"},
    {"fooba", "Zm9vYmE=", "666F6F6261"},
    {"foobar", "Zm9vYmFy", "666F6F626172"},
};

static bool decodes_to(decoder *decode, span text, const char *wanted)
{
    SCOPED(buf) out = {0};
    return decode(text, &out) && span_equal(buf_span(&out), span_of_text(wanted));
}

static void check_refused(decoder *decode, const char *text)
{
    SCOPED(buf) out = {0};
    buf_append_text(&out, "kept");
    check_that(!decode(span_of_text(text), &out), text, __FILE__, __LINE__);
    CHECK(span_equal(buf_span(&out), span_of_text("kept")));
}

static void the_standard_vectors_hold(void)
{
    for (size_t i = 0; i < COUNT_OF(VECTORS); i++) {
        const char *plain = VECTORS[i].plain;
        const char *padded = VECTORS[i].base64;
        SCOPED(buf) text = {0};
        base64_encode(span_of_text(plain), &text);
        CHECK_TEXT(buf_text(&text), padded);
        CHECK_NUMBER(text.size, strlen(padded));

        CHECK(decodes_to(base64_decode, span_of_text(padded), plain));
        CHECK(decodes_to(base64_decode, span_of(padded, strcspn(padded, "=")), plain));
        CHECK(decodes_to(hex_decode, span_of_text(VECTORS[i].upper_hex), plain));
    }
}

static void hex_is_written_in_lower_case_and_read_in_either(void)
{
    SCOPED(buf) text = {0};
    buf_append_text(&text, "id ");
    hex_encode(span_of("\x00\x9f\xab\xff", 4), &text);
    CHECK_TEXT(buf_text(&text), "id 009fabff");
    CHECK(decodes_to(hex_decode, span_of_text("9FaBfF"), "\x9f\xab\xff"));
}

static void both_base64_alphabets_are_read(void)
{
    SCOPED(buf) text = {0};
    base64_encode(span_of_text("\xfb\xef\xff"), &text);
    CHECK_TEXT(buf_text(&text), "++//");
    CHECK(decodes_to(base64_decode, span_of_text("++//"), "\xfb\xef\xff"));
    CHECK(decodes_to(base64_decode, span_of_text("--__"), "\xfb\xef\xff"));
}

static void bad_text_leaves_the_output_alone(void)
{
    const char *const not_hex[] = {"6", "666", "66zz", "0x66", "66 6f ", "66\xc3\xa9"};
    for (size_t i = 0; i < COUNT_OF(not_hex); i++) {
        check_refused(hex_decode, not_hex[i]);
    }
    const char *const not_base64[] = {
        "Z", "Zm9vY", "Zg=", "Zg===", "Zm8==", "Z===", "====", "==", "Zg==Zg==", "Zm9v Zg", "Zm9*",
    };
    for (size_t i = 0; i < COUNT_OF(not_base64); i++) {
        check_refused(base64_decode, not_base64[i]);
        check_refused(base64_decode_strict, not_base64[i]);
    }
    const char *const not_strict[] = {"Zg", "Zm8", "Zh==", "Zm9=", "--__", "Zg=A", "Zm9\nZm9v"};
    for (size_t i = 0; i < COUNT_OF(not_strict); i++) {
        check_refused(base64_decode_strict, not_strict[i]);
    }
}

static void check_round_trip(size_t size)
{
    SCOPED(buf) plain = {0};
    test_bytes(size, size, &plain);

    SCOPED(buf) text = {0};
    SCOPED(buf) back = {0};
    base64_encode(buf_span(&plain), &text);
    CHECK(base64_decode(buf_span(&text), &back) && span_equal(buf_span(&back), buf_span(&plain)));

    buf_clear(&back);
    CHECK(base64_decode_strict(buf_span(&text), &back) &&
          span_equal(buf_span(&back), buf_span(&plain)));

    buf_clear(&text);
    buf_clear(&back);
    hex_encode(buf_span(&plain), &text);
    CHECK(hex_decode(buf_span(&text), &back) && span_equal(buf_span(&back), buf_span(&plain)));
}

static void any_bytes_come_back(void)
{
    for (size_t size = 0; size < 200; size++) {
        check_round_trip(size);
    }
    /* Past the size that OpenSSL is handed at once. */
    check_round_trip((3 << 20) + 1);
}

TESTS(TEST(the_standard_vectors_hold), TEST(hex_is_written_in_lower_case_and_read_in_either),
      TEST(both_base64_alphabets_are_read), TEST(bad_text_leaves_the_output_alone),
      TEST(any_bytes_come_back))
