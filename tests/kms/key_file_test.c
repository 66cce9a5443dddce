#include "kms/key_file.h"

#include <string.h>
#include <sys/stat.h>

#include "base/encoding.h"
#include "base/file.h"
#include "tests/support/check.h"

#define FIRST_HALF "fbefbe0405060708090a0b0c0d0e0f10"
#define SECOND_HALF "1112131415161718191a1b1c1d1e0d0a"
#define HEX FIRST_HALF SECOND_HALF
#define BASE64 "++++BAUGBwgJCgsMDQ4PEBESExQVFhcYGRobHB0eDQo="

static void check_reads(span content, const char *wanted_hex)
{
    AUTO(secret) key = NULL;
    REQUIRE_OK(key_file_parse(content, &key, ERR));
    SCOPED(buf) hex = {0};
    hex_encode(secret_span(key), &hex);
    CHECK_TEXT(buf_text(&hex), wanted_hex);
}

static void check_refuses(span content, const char *part)
{
    AUTO(secret) key = NULL;
    CHECK_FAILS(key_file_parse(content, &key, ERR), ST_USAGE, part);
    CHECK(key == NULL);
    CHECK(strstr(ERR->message, "fbefbe") == NULL && strstr(ERR->message, "horse") == NULL);
}

static void widen(const char *text, buf *out)
{
    buf_append_text(out, "\xff\xfe");
    for (; *text != '\0'; text++) {
        buf_append(out, span_of((const char[]){*text, '\0'}, 2));
    }
}

static void text_is_one_key_however_it_was_saved(void)
{
    const char *const forms[] = {
        HEX,
        HEX "\n",
        HEX "\r\n",
        "\r\n \t" HEX " \r\n\r\n",
        "FBEFBE0405060708090A0B0C0D0E0F10" SECOND_HALF,
        FIRST_HALF "\n" SECOND_HALF "\n",
        "0x" HEX,
        "\"" HEX "\" \r\n",
        BASE64,
        BASE64 "\r\n",
        "----BAUGBwgJCgsMDQ4PEBESExQVFhcYGRobHB0eDQo",
    };
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        check_reads(span_of_text(forms[i]), HEX);

        SCOPED(buf) marked = {0};
        buf_format(&marked, "\xef\xbb\xbf%s", forms[i]);
        check_reads(buf_span(&marked), HEX);

        SCOPED(buf) wide = {0};
        widen(forms[i], &wide);
        check_reads(buf_span(&wide), HEX);
    }
}

static void raw_bytes_are_never_trimmed(void)
{
    const char *const keys[] = {
        HEX,                                            /* ends with CRLF */
        "20090a0405060708090a0b0c0d0e0f10" SECOND_HALF, /* starts with blanks */
        "efbbbf0405060708090a0b0c0d0e0f10" SECOND_HALF, /* starts like UTF-8 */
        "fffe410405060708090a0b0c0d0e0f10" SECOND_HALF, /* is valid UTF-16 */
    };
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        SCOPED(buf) raw = {0};
        REQUIRE(hex_decode(span_of_text(keys[i]), &raw));
        check_reads(buf_span(&raw), keys[i]);

        buf_append_byte(&raw, '\n');
        check_refuses(buf_span(&raw), "33 bytes of binary data");
    }
}

static void random_bytes_are_not_taken_for_text(void)
{
    size_t read = 0;
    for (uint64_t seed = 0; seed < 20000; seed++) {
        SCOPED(buf) raw = {0};
        test_bytes(seed, KEY_SIZE, &raw);
        AUTO(secret) key = NULL;
        read += key_file_parse(buf_span(&raw), &key, ERR) == ST_OK &&
                span_equal(secret_span(key), buf_span(&raw));
    }
    CHECK_NUMBER(read, 20000);
}

static void typed_text_is_not_a_raw_key(void)
{
    check_refuses(span_of_text(FIRST_HALF), "32 hex digits, not 64");
    check_refuses(span_of_text("correct horse battery staple 12\n"), "neither hex nor base64");
    check_refuses(span_of_text("correct horse battery stäple 12"), "neither hex nor base64");
    check_refuses(span_of_text("correct horse battery st\xe4ple 123"), "neither hex nor base64");
    check_refuses(span_of_text("correcthorsebatterystaple1234567"), "24 bytes, not 32");

    SCOPED(buf) wide = {0};
    widen("correct horse!!", &wide);
    check_refuses(buf_span(&wide), "neither hex nor base64");
}

static void wrong_sizes_are_named(void)
{
    check_refuses(span_of_text(""), "empty");
    check_refuses(span_of_text(" \r\n"), "empty");
    check_refuses(span_of(HEX, 63), "63 hex digits");
    check_refuses(span_of(HEX, 43), "43 hex digits"); /* which would be 32 bytes of base64 */
    check_refuses(span_of_text(HEX "\n" HEX "\n"), "128 hex digits");

    AUTO(secret) key = NULL;
    CHECK_FAILS(key_file_load("/dev/zero", &key, ERR), ST_USAGE, "larger than the limit");
}

static void creates_a_private_file_once(void)
{
    AUTO(char) path = path_join(test_folder(), "root.key");
    AUTO(secret) first = NULL;
    CHECK_FAILS(key_file_load(path, &first, ERR), ST_USAGE, "root.key: No such file");
    REQUIRE_OK(key_file_create(path, ERR));
    REQUIRE_OK(key_file_load(path, &first, ERR));

    struct stat info;
    REQUIRE(stat(path, &info) == 0);
    CHECK_NUMBER(info.st_mode & 0777, 0600);

    AUTO(secret) second = NULL;
    CHECK_FAILS(key_file_create(path, ERR), ST_REFUSED, "already exists");
    REQUIRE_OK(key_file_load(path, &second, ERR));
    CHECK(span_equal(secret_span(first), secret_span(second)));
}

TESTS(TEST(text_is_one_key_however_it_was_saved), TEST(raw_bytes_are_never_trimmed),
      TEST(random_bytes_are_not_taken_for_text), TEST(typed_text_is_not_a_raw_key),
      TEST(wrong_sizes_are_named), TEST(creates_a_private_file_once))
