#include "base/http/url.h"

#include <string.h>

#include "base/http/fields.h"
#include "tests/support/check.h"

static void encodes_all_but_unreserved_bytes(void)
{
    SCOPED(buf) out = {0};
    url_encode("aZ0-._~ +/%?#=\xc3\xa9", &out);
    CHECK_TEXT(buf_text(&out), "aZ0-._~%20%2B%2F%25%3F%23%3D%C3%A9");
    buf_truncate(&out, 0);
    url_encode_path("a//../b c", &out);
    CHECK_TEXT(buf_text(&out), "a//../b%20c");
}

static void decodes_as_a_form_does(void)
{
    SCOPED(buf) out = {0};
    CHECK(url_decode("a+b%2Bc%c3%A9", &out));
    CHECK_TEXT(buf_text(&out), "a b+c\xc3\xa9");
    CHECK(!url_decode("100%", &out));
    CHECK(!url_decode("%4", &out));
    CHECK(!url_decode("%zz", &out));
}

static void origins_have_one_spelling(void)
{
    static const char *const CASES[][2] = {
        {"HTTPS://S3.Example.test:443/", "https://s3.example.test"},
        {"http://127.0.0.1:7480", "http://127.0.0.1:7480"},
        {"http://[::1]:80", "http://[::1]"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        url_origin origin = {0};
        SCOPED(buf) text = {0};
        CHECK_OK(url_origin_parse(CASES[i][0], &origin, ERR));
        url_origin_format(&origin, &text);
        CHECK_TEXT(buf_text(&text), CASES[i][1]);
    }
}

static void refuses_what_is_no_origin(void)
{
    url_origin origin = {0};
    CHECK_FAILS(url_origin_parse("example.test", &origin, ERR), ST_USAGE, "http://");
    CHECK_FAILS(url_origin_parse("file:///tmp", &origin, ERR), ST_USAGE, "http://");
    CHECK_FAILS(url_origin_parse("http://a b", &origin, ERR), ST_USAGE, "http://");
    CHECK_FAILS(url_origin_parse("http://a.test/bucket", &origin, ERR), ST_USAGE, "after the host");
    CHECK_FAILS(url_origin_parse("http://a.test?x", &origin, ERR), ST_USAGE, "after the host");
    CHECK_FAILS(url_origin_parse("http://me:hunter2@a.test", &origin, ERR), ST_USAGE, "password");
    CHECK(strstr(ERR->message, "hunter2") == NULL);
}

static void fields_join_and_encode_in_order(void)
{
    SCOPED(http_fields) fields = {0};
    http_fields_add(&fields, "uploads", "");
    http_fields_add(&fields, "absent", NULL);
    http_fields_add(&fields, "a-b", "x y");
    http_fields_join(&fields, "a", "1");
    http_fields_join(&fields, "A", "2");
    CHECK_TEXT(http_fields_get(&fields, "A"), "1,2");
    CHECK_TEXT(http_fields_get(&fields, "absent"), NULL);

    SCOPED(buf) query = {0};
    http_fields_encode(&fields, &query);
    CHECK_TEXT(buf_text(&query), "a=1%2C2&a-b=x%20y&uploads=");
}

TESTS(TEST(encodes_all_but_unreserved_bytes), TEST(decodes_as_a_form_does),
      TEST(origins_have_one_spelling), TEST(refuses_what_is_no_origin),
      TEST(fields_join_and_encode_in_order))
