/* The expected signatures are the examples in Amazon's S3 API reference. */
#include "base/aws/sign.h"

#include <string.h>

#include "base/clock.h"
#include "tests/support/check.h"

static void sign_example(aws_request request, const char *token, http_fields *headers,
                         aws_chain *chain)
{
    SCOPED(aws_credentials) keys = {0};
    aws_credentials_set(&keys, "AKIAIOSFODNN7EXAMPLE", "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY",
                        token);
    request.service = "s3";
    request.region = "us-east-1";
    CHECK(aws_time_parse("2013-05-24T00:00:00Z", &request.time_us));
    http_fields_add(headers, "x-amz-content-sha256", request.body_hash);
    aws_sign(&keys, &request, headers, chain);
}

static void sign_get(const char *path, const char *query, const char *token, http_fields *headers)
{
    const aws_hash empty = aws_hash_of(NO_SPAN);
    const aws_request request = {
        .method = "GET",
        .host = "examplebucket.s3.amazonaws.com",
        .path = path,
        .query = query,
        .body_hash = empty.text,
    };
    sign_example(request, token, headers, NULL);
}

static const char *signature_in(const http_fields *headers)
{
    return strrchr(http_fields_get(headers, "authorization"), '=') + 1;
}

static void signs_a_ranged_get(void)
{
    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "range", "bytes=0-9");
    sign_get("/test.txt", "", NULL, &headers);
    CHECK_TEXT(http_fields_get(&headers, "authorization"),
               "AWS4-HMAC-SHA256 Credential=AKIAIOSFODNN7EXAMPLE/20130524/us-east-1/s3/"
               "aws4_request, SignedHeaders=host;range;x-amz-content-sha256;x-amz-date, "
               "Signature=f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41");
}

static void signs_queries(void)
{
    SCOPED(http_fields) listing = {0};
    sign_get("/", "max-keys=2&prefix=J", NULL, &listing);
    CHECK_TEXT(signature_in(&listing),
               "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7");

    SCOPED(http_fields) valueless = {0};
    sign_get("/", "lifecycle=", NULL, &valueless);
    CHECK_TEXT(signature_in(&valueless),
               "fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543");
}

static void signs_the_token_and_squeezes_blanks(void)
{
    SCOPED(http_fields) wide = {0};
    SCOPED(http_fields) narrow = {0};
    http_fields_add(&wide, "x-amz-meta-a", "  one \t two ");
    http_fields_add(&narrow, "x-amz-meta-a", "one two");
    sign_get("/", "", "token", &wide);
    sign_get("/", "", "token", &narrow);
    CHECK_TEXT(signature_in(&wide), signature_in(&narrow));
    CHECK_TEXT(http_fields_get(&wide, "x-amz-security-token"), "token");
    CHECK(strstr(http_fields_get(&wide, "authorization"), ";x-amz-security-token,") != NULL);
}

static void signs_chunks(void)
{
    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "x-amz-storage-class", "REDUCED_REDUNDANCY");
    http_fields_add(&headers, "content-encoding", "aws-chunked");
    http_fields_add(&headers, "content-length", "66824");
    http_fields_add(&headers, "x-amz-decoded-content-length", "66560");
    const aws_request request = {
        .method = "PUT",
        .host = "s3.amazonaws.com",
        .path = "/examplebucket/chunkObject.txt",
        .query = "",
        .body_hash = AWS_CHUNKED_BODY,
    };
    SCOPED(aws_chain) chain = {0};
    sign_example(request, NULL, &headers, &chain);

    SCOPED(buf) letters = {0};
    SCOPED(buf) lines = {0};
    memset(buf_extend(&letters, 65536), 'a', 65536);
    aws_sign_chunk(&chain, buf_span(&letters), &lines);
    aws_sign_chunk(&chain, span_of(letters.data, 1024), &lines);
    aws_sign_chunk(&chain, NO_SPAN, &lines);
    CHECK_TEXT(
        buf_text(&lines),
        "10000;chunk-signature=ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648\r\n"
        "400;chunk-signature=0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497\r\n"
        "0;chunk-signature=b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9\r\n");
    CHECK_NUMBER(aws_chunked_size(66560, 65536), 66824);
}

static void reads_times(void)
{
    static const char *const SAME[] = {"2001-09-09T01:46:40Z", "2001-09-09T01:46:40.999Z",
                                       "2001-09-09T03:46:40+02:00"};
    int64_t time_us = 0;
    for (size_t i = 0; i < COUNT_OF(SAME); i++) {
        CHECK(aws_time_parse(SAME[i], &time_us));
        CHECK_NUMBER(time_us, 1000000000 * SECOND_US);
    }
    CHECK(!aws_time_parse("2001-09-09T01:46:40", &time_us));
    CHECK(!aws_time_parse("2001-09-09T01:46:40Zx", &time_us));
    CHECK(!aws_time_parse(NULL, &time_us));
}

TESTS(TEST(signs_a_ranged_get), TEST(signs_queries), TEST(signs_the_token_and_squeezes_blanks),
      TEST(signs_chunks), TEST(reads_times))
