/* Reads settings only. Nothing here opens a connection. */
#include "storage/s3/config.h"

#include <string.h>

#include "tests/storage/s3_fixture.h"

#define WITH(...) ((const char *const[]){__VA_ARGS__, NULL})

typedef struct {
    settings *section;
    s3_config config;
} reading;

static void reading_clear(reading *got)
{
    s3_config_clear(&got->config);
    if (got->section != NULL) {
        settings_free(TAKE(got->section));
    }
}

static status read_config(const char *const *pairs, reading *got)
{
    reading_clear(got);
    got->section = settings_new("keyturn.ini", 1, "source", "uploads");
    site_set(got->section, "bucket", "files");
    for (; pairs[0] != NULL; pairs += 2) {
        site_set(got->section, pairs[0], pairs[1]);
    }
    return s3_config_read(got->section, &got->config, ERR);
}

static void check_place(const char *const *pairs, const char *host, const char *path,
                        const char *location)
{
    SCOPED(reading) got = {0};
    REQUIRE_OK(read_config(pairs, &got));
    CHECK_TEXT(got.config.origin.host, host);
    CHECK_TEXT(got.config.bucket_path, path);
    CHECK_TEXT(got.config.location, location);
}

static void aws_is_addressed_by_host_where_it_can_be(void)
{
    test_isolate_aws();
    check_place(WITH("prefix", "{tenant}/"), "files.s3.us-east-1.amazonaws.com", "",
                "s3://files/{tenant}/");
    setenv("AWS_DEFAULT_REGION", "eu-west-1", 1);
    check_place(WITH("bucket", "a.b"), "s3.eu-west-1.amazonaws.com", "/a.b", "s3://a.b/{tenant}/");
    setenv("AWS_REGION", "eu-west-2", 1);
    check_place(WITH("addressing", "path"), "s3.eu-west-2.amazonaws.com", "/files",
                "s3://files/{tenant}/");
    check_place(WITH("region", "cn-north-1"), "files.s3.cn-north-1.amazonaws.com.cn", "",
                "s3://files/{tenant}/");
}

static void the_nearest_endpoint_wins(void)
{
    test_isolate_aws();
    setenv("AWS_ENDPOINT_URL", "http://all.test", 1);
    check_place(WITH("region", "x"), "all.test", "/files", "http://all.test/files/{tenant}/");
    setenv("AWS_ENDPOINT_URL_S3", "http://s3.test:81/", 1);
    check_place(WITH("region", "x"), "s3.test:81", "/files", "http://s3.test:81/files/{tenant}/");
    check_place(WITH("endpoint", "https://own.test", "addressing", "virtual"), "files.own.test", "",
                "https://own.test/files/{tenant}/");
}

static void own_objects_lie_before_the_tenants_part(void)
{
    static const char *const CASES[][2] = {
        {"{tenant}/", ".keyturn-source"},
        {"t-{tenant}/files/", ".keyturn-source"},
        {"app/data/t-{tenant}/files/", "app/data/.keyturn-source"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        AUTO(char) key = s3_reserved_key(&(s3_config){.prefix = CASES[i][0]}, "source");
        CHECK_TEXT(key, CASES[i][1]);
    }
}

static void bad_settings_name_their_line(void)
{
    static const char *const CASES[][3] = {
        {"bucket", "", "needs a value"},
        {"bucket", "s3://files", "not the name of a bucket"},
        {"bucket", "..", "not the name of a bucket"},
        {"prefix", "{tenant}", "slash"},
        {"endpoint", "s3.test", "http://"},
        {"endpoint", "http://me:hunter2@s3.test", "password"},
        {"endpoint", "http://s3.test/files", "after the host"},
        {"region", "a.test/", "not the name of a region"},
        {"addressing", "virtual", "not a host name"},
        {"ca_file", "/no/such/file", "No such file"},
        {"profile", "nobody", "no AWS profile"},
        {"transfers", "0", "from 1 to"},
        {"timeout", "0", "from 1ms"},
        {"part_size", "1MiB", "from 5"},
        {"multipart_threshold", "6GiB", "to 5"},
    };
    test_isolate_aws();
    setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:7480", 1);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        SCOPED(reading) got = {0};
        CHECK_FAILS(read_config(WITH(CASES[i][0], CASES[i][1]), &got), ST_USAGE, CASES[i][2]);
        CHECK(text_starts_with(ERR->message, "keyturn.ini:") && ERR->hint[0] != '\0');
        CHECK(strstr(ERR->message, "hunter2") == NULL);
    }
}

TESTS(TEST(aws_is_addressed_by_host_where_it_can_be), TEST(the_nearest_endpoint_wins),
      TEST(own_objects_lie_before_the_tenants_part), TEST(bad_settings_name_their_line))
