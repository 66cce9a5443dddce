#include "base/text_file.h"

#include "base/file.h"
#include "tests/support/check.h"

#define BYTES(literal) span_of((literal), sizeof(literal) - 1)

static void check_decodes(span bytes, const char *wanted)
{
    SCOPED(buf) text = {0};
    CHECK_OK(text_decode(bytes, &text, ERR));
    CHECK_TEXT(buf_text(&text), wanted);
}

static void check_refuses(span bytes, const char *part)
{
    SCOPED(buf) text = {0};
    CHECK_FAILS(text_decode(bytes, &text, ERR), ST_USAGE, part);
    CHECK_NUMBER(text.size, 0);
}

static void reads_every_encoding(void)
{
    check_decodes(BYTES(""), "");
    check_decodes(BYTES("xé€\n"), "xé€\n");
    check_decodes(BYTES("\xef\xbb\xbfxé€\n"), "xé€\n");
    check_decodes(BYTES("x\xe9\x80\n"), "xé€\n");
    check_decodes(BYTES("\xff\xfex\0\xe9\0\xac\x20\n\0"), "xé€\n");
    check_decodes(BYTES("\xfe\xff\0x\0\xe9\x20\xac\0\n"), "xé€\n");
    check_decodes(BYTES("x\0\xe9\0\xac\x20\n\0"), "xé€\n");
    check_decodes(BYTES("\0x\0\xe9\x20\xac\0\n"), "xé€\n");
    check_decodes(BYTES("\xff\xfe\0\0x\0\0\0\xac\x20\0\0"), "x€");
    check_decodes(BYTES("\0\0\xfe\xff\0\0\0x\0\0\x20\xac"), "x€");
    check_decodes(BYTES("\xff\xfe\x3d\xd8\x11\xdd"), "🔑");
}

static void evens_out_line_ends(void)
{
    check_decodes(BYTES("a\r\nb\rc\n\r\n\rd\r"), "a\nb\nc\n\n\nd\n");
    check_decodes(BYTES("x\r\n\x1a"), "x\n");
    check_decodes(BYTES("\xef\xbb\xbfx\n\xef\xbb\xbfy\n"), "x\ny\n");
}

static void refuses_what_is_not_text(void)
{
    check_refuses(BYTES("one\r\ntwo\0\n"), "line 2 holds binary data");
    check_refuses(BYTES("\x1b[31mred"), "line 1 holds binary data");
    check_refuses(BYTES("x\x81y"), "line 1 is not valid WINDOWS-1252");
    check_refuses(BYTES("é\nx\xe9\n"), "line 2 is not valid UTF-8");
    check_refuses(BYTES("\xff\xfex\0\n\0y"), "line 2 is not valid UTF-16LE");
    check_refuses(BYTES("PK\3\4 and so on"), "workbook");

    for (uint64_t seed = 0; seed < 100; seed++) {
        SCOPED(buf) junk = {0};
        test_bytes(seed, 500, &junk);
        check_refuses(buf_span(&junk), "binary data");
    }
}

static void loads_files_up_to_a_limit(void)
{
    const char *folder = test_folder();
    AUTO(char) path = path_join(folder, "list");
    SCOPED(buf) text = {0};
    CHECK_FAILS(text_file_load(path, 4, &text, ERR), ST_USAGE, "list: No such file");
    CHECK_FAILS(text_file_load(folder, 1 << 20, &text, ERR), ST_USAGE, "Is a directory");

    REQUIRE_OK(file_create(path, 0600, BYTES("ab\r\n"), ERR));
    CHECK_FAILS(text_file_load(path, 3, &text, ERR), ST_USAGE, "larger than the limit of 3 B");
    CHECK_FAILS(text_file_load("/dev/zero", 3, &text, ERR), ST_USAGE, "larger than the limit");
    CHECK_OK(text_file_load(path, 4, &text, ERR));
    CHECK_TEXT(buf_text(&text), "ab\n");
}

static void splits_and_trims(void)
{
    span rest = BYTES("a\n\nb");
    CHECK(span_equal(text_take_line(&rest), BYTES("a")));
    CHECK(span_equal(text_take_line(&rest), BYTES("")));
    CHECK(span_equal(text_take_line(&rest), BYTES("b")));
    CHECK_NUMBER(rest.size, 0);

    /* à ends with the same byte as the no-break space. */
    CHECK(span_equal(text_trim(BYTES("\u00a0\t x à \n")), BYTES("x à")));
    CHECK_NUMBER(text_trim(BYTES(" \t")).size, 0);
}

TESTS(TEST(reads_every_encoding), TEST(evens_out_line_ends), TEST(refuses_what_is_not_text),
      TEST(loads_files_up_to_a_limit), TEST(splits_and_trims))
