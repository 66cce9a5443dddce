/* Every service that hands out credentials is a mock on loopback, set before any look-up. */
#include "base/aws/identity.h"

#include <string.h>

#include "base/aws/roles.h"
#include "base/clock.h"
#include "base/file.h"
#include "tests/support/check.h"
#include "tests/support/proxy.h"

#define JSON_KEYS                                                                          \
    "{\\'AccessKeyId\\': \\'%s\\', \\'SecretAccessKey\\': \\'s\\', \\'Token\\': \\'t\\', " \
    "\\'Expiration\\': \\'%s\\'}"

#define STS_KEYS(result)                                                 \
    "<R><" result "><Credentials><AccessKeyId>role</AccessKeyId>"        \
    "<SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken>" \
    "<Expiration>%s</Expiration></Credentials></" result "></R>"

static proxy start_without_keys(void)
{
    test_isolate_aws();
    unsetenv("AWS_ACCESS_KEY_ID");
    unsetenv("AWS_SECRET_ACCESS_KEY");
    const proxy mock = proxy_start(NULL);
    setenv("AWS_ENDPOINT_URL_STS", mock.url, 1);
    setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", mock.url, 1);
    return mock;
}

static void set_file(const char *variable, const char *text)
{
    AUTO(char) path = path_join(test_folder(), "file");
    CHECK_OK(file_create(path, 0600, span_of_text(text), ERR));
    setenv(variable, path, 1);
}

static label from_now(int64_t duration_us)
{
    return clock_format(clock_now_us() + duration_us);
}

static status find(const char *profile, aws_credentials *keys)
{
    AUTO(aws_identity) identity = aws_identity_new(profile, "us-east-1");
    return aws_identity_get(identity, keys, ERR);
}

static void check_finds(const char *profile, const char *access_key, const char *token)
{
    SCOPED(aws_credentials) keys = {0};
    CHECK_OK(find(profile, &keys));
    CHECK_TEXT(buf_text(&keys.access_key), access_key);
    CHECK_TEXT(buf_text(&keys.session_token), token);
}

static void check_refuses(const char *profile, status wanted, const char *part)
{
    SCOPED(aws_credentials) keys = {0};
    CHECK_FAILS(find(profile, &keys), wanted, part);
}

static void environment_comes_before_all_but_a_named_profile(void)
{
    SCOPED(proxy) mock = start_without_keys();
    set_file("AWS_SHARED_CREDENTIALS_FILE",
             "[default]\naws_access_key_id=file\naws_secret_access_key=s\n"
             "[work]\naws_access_key_id=work\naws_secret_access_key=s\n");
    check_finds(NULL, "file", "");
    setenv("AWS_PROFILE", "work", 1);
    check_finds(NULL, "work", "");

    setenv("AWS_ACCESS_KEY_ID", "env", 1);
    check_refuses(NULL, ST_USAGE, "half");
    setenv("AWS_SECRET_ACCESS_KEY", "s", 1);
    setenv("AWS_SESSION_TOKEN", "t", 1);
    check_finds(NULL, "env", "t");
    check_finds("default", "file", "");
    check_refuses("other", ST_USAGE, "no AWS profile \"other\"");
    CHECK_NUMBER(proxy_count(&mock, "^"), 0);
}

static void profiles_read_however_they_were_saved(void)
{
    SCOPED(proxy) mock = start_without_keys();
    AUTO(char) token = string_format("%02000d==", 7);
    AUTO(char) text = string_format("\xef\xbb\xbf[ work ] ; mine\r\n# aws_access_key_id = no\r\n"
                                    "  aws_access_key_id = wins \r\naws_session_token=%s",
                                    token);
    set_file("AWS_SHARED_CREDENTIALS_FILE", text);
    set_file("AWS_CONFIG_FILE",
             "[work]\nregion = not-a-profile\n[profile work]\naws_access_key_id = loses\n"
             "s3 =\n  region = nested\naws_secret_access_key = s\nregion = eu-west-1\n"
             "services = mine\nendpoint_url = http://all.test\n"
             "[services mine]\nkms =\n  endpoint_url = http://kms.test\n");
    check_finds("work", "wins", token);

    SCOPED(aws_profile) profile = {0};
    REQUIRE_OK(aws_profile_load("work", &profile, ERR));
    CHECK_TEXT(aws_region(&profile), "eu-west-1");
    CHECK_TEXT(aws_custom_endpoint(&profile, "kms"), "http://kms.test");
    CHECK_TEXT(aws_custom_endpoint(&profile, "s3"), "http://all.test");
    CHECK_TEXT(aws_custom_endpoint(&profile, "sts"), mock.url);
    setenv("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "true", 1);
    CHECK_TEXT(aws_custom_endpoint(&profile, "kms"), NULL);
}

static void broken_profile_is_not_passed_over(void)
{
    SCOPED(proxy) mock = start_without_keys();
    unsetenv("AWS_EC2_METADATA_DISABLED");
    set_file("AWS_CONFIG_FILE", "[profile a]\nrole_arn = r\n"
                                "[profile b]\nsso_account_id = 1\n"
                                "[profile c]\ncredential_process = exit 3\n"
                                "[profile d]\ncredential_process = echo hunter2\n"
                                "[profile e]\nrole_arn = r\nsource_profile = e\n");
    check_refuses("a", ST_USAGE, "no keys to assume");
    check_refuses("b", ST_USAGE, "sso_account_id");
    check_refuses("c", ST_USAGE, "credential_process");
    check_refuses("d", ST_USAGE, "printed no credentials");
    CHECK(strstr(ERR->message, "hunter2") == NULL);
    check_refuses("e", ST_USAGE, "leads on");
    CHECK_NUMBER(proxy_count(&mock, "^"), 0);
}

static void assumes_a_role_with_another_profiles_keys(void)
{
    SCOPED(proxy) mock = start_without_keys();
    set_file(
        "AWS_CONFIG_FILE",
        "[profile role]\nrole_arn = r\nexternal_id = x\nsource_profile = tool\n"
        "[profile tool]\ncredential_process = echo '{\"Version\": 1, \"AccessKeyId\": \"tool\","
        " \"SecretAccessKey\": \"s\", \"SessionToken\": \"u\"}'\n");
    check_finds("tool", "tool", "u");

    proxy_rules(&mock, "{'status': 200, 'body': '" STS_KEYS("AssumeRoleResult") "'}",
                from_now(HOUR_US).text);
    check_finds("role", "role", "t");
    CHECK_NUMBER(proxy_count(&mock, "Credential=tool/[0-9]+/us-east-1/sts/.*\n"
                                    "Action=AssumeRole&ExternalId=x&RoleArn=r&"),
                 1);
}

static void trades_a_web_identity(void)
{
    SCOPED(proxy) mock = start_without_keys();
    set_file("AWS_WEB_IDENTITY_TOKEN_FILE", "e.y+J\n");
    check_refuses(NULL, ST_USAGE, "no role");

    setenv("AWS_ROLE_ARN", "arn:aws:iam::1:role/r", 1);
    proxy_rules(&mock, "{'status': 200, 'body': '" STS_KEYS("AssumeRoleWithWebIdentityResult") "'}",
                from_now(HOUR_US).text);
    check_finds(NULL, "role", "t");
    CHECK_NUMBER(proxy_count(&mock, "^POST / .*\nAction=AssumeRoleWithWebIdentity&RoleArn=arn%3Aaws"
                                    "%3Aiam%3A%3A1%3Arole%2Fr&.*&WebIdentityToken=e.y%2BJ$"),
                 1);

    AUTO(char) config = string_format("[profile p]\nrole_arn = own\nweb_identity_token_file = %s\n",
                                      getenv("AWS_WEB_IDENTITY_TOKEN_FILE"));
    set_file("AWS_CONFIG_FILE", config);
    check_finds("p", "role", "t");
    CHECK_NUMBER(proxy_count(&mock, "&RoleArn=own&"), 1);

    proxy_rules(&mock, "{'status': 400, 'body': '<R><Error><Code>InvalidIdentityToken</Code>"
                       "<Message>e.y+J</Message></Error></R>'}");
    check_refuses(NULL, ST_USAGE, "InvalidIdentityToken");
    CHECK(strstr(ERR->message, "e.y") == NULL);
    proxy_rules(&mock, "{'status': 503}");
    check_refuses(NULL, ST_RETRY, "503");
}

static void asks_the_containers_agent(void)
{
    SCOPED(proxy) mock = start_without_keys();
    setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", mock.url, 1);
    proxy_rules(&mock, "{'status': 200, 'body': '" JSON_KEYS "'}", "pod", from_now(HOUR_US).text);

    setenv("AWS_CONTAINER_AUTHORIZATION_TOKEN", "from-variable", 1);
    check_finds(NULL, "pod", "t");
    set_file("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", "from-file\n");
    check_finds(NULL, "pod", "t");
    CHECK_NUMBER(proxy_count(&mock, "authorization: from-variable\n"), 1);
    CHECK_NUMBER(proxy_count(&mock, "authorization: from-file\n"), 1);

    proxy_rules(&mock, "{'status': 200, 'body': '{}'}");
    check_refuses(NULL, ST_RETRY, "no credentials");
}

/* Only text is judged here; nothing is connected to. */
static void container_token_goes_only_where_it_is_safe(void)
{
    CHECK(aws_container_url_is_safe("http://127.0.0.1:8000/keys"));
    CHECK(aws_container_url_is_safe("https://agent.test/keys"));
    CHECK(!aws_container_url_is_safe("http://agent.test/keys"));
    CHECK(!aws_container_url_is_safe("http://127.0.0.1.agent.test/"));
    CHECK(!aws_container_url_is_safe("http://127.0.0.1@agent.test/"));
    CHECK(!aws_container_url_is_safe("file:///keys"));
}

static void serve_instance(const proxy *mock, int token_code, const char *headers)
{
    proxy_rules(mock,
                "{'method': 'PUT', 'target': '^/latest/api/token$', 'status': %d, 'body': 'pass'},"
                "{'target': 'credentials/$', 'headers': '%s', 'status': 200, 'body': 'app\\n'},"
                "{'target': 'credentials/app$', 'headers': '%s', 'status': 200,"
                " 'body': '" JSON_KEYS "'}, {'status': 401}",
                token_code, headers, headers, "machine", from_now(HOUR_US).text);
}

static void asks_the_instance_unless_that_is_disabled(void)
{
    SCOPED(proxy) mock = start_without_keys();
    serve_instance(&mock, 200, "x-aws-ec2-metadata-token: pass");
    check_refuses(NULL, ST_USAGE, "AWS_EC2_METADATA_DISABLED");
    CHECK_NUMBER(proxy_count(&mock, "^"), 0);

    unsetenv("AWS_EC2_METADATA_DISABLED");
    check_finds(NULL, "machine", "t");

    serve_instance(&mock, 404, "");
    check_finds(NULL, "machine", "t");
    setenv("AWS_EC2_METADATA_V1_DISABLED", "true", 1);
    check_refuses(NULL, ST_USAGE, "404");

    proxy_rules(&mock, "{'hang_up': true}");
    check_refuses(NULL, ST_USAGE, "none in the environment");
}

/* Asks until the mock has been asked too, checking that there are keys all along. */
static void get_until_renewal(aws_identity *identity, const proxy *mock, aws_credentials *keys)
{
    for (int i = 0; i < 1000 && proxy_count(mock, "^") == 0; i++) {
        clock_sleep(20 * MILLISECOND_US);
        CHECK_OK(aws_identity_get(identity, keys, ERR));
    }
    CHECK_NUMBER(proxy_count(mock, "^"), 1);
}

static void renews_before_expiry_and_rides_out_a_fault(void)
{
    SCOPED(proxy) mock = start_without_keys();
    setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", mock.url, 1);
    AUTO(aws_identity) identity = aws_identity_new(NULL, "us-east-1");
    SCOPED(aws_credentials) keys = {0};
    proxy_rules(&mock, "{'status': 200, 'body': '" JSON_KEYS "'}", "old",
                from_now(10 * SECOND_US).text);
    CHECK_OK(aws_identity_get(identity, &keys, ERR));

    proxy_rules(&mock, "{'status': 500}");
    get_until_renewal(identity, &mock, &keys);
    CHECK_TEXT(buf_text(&keys.access_key), "old");

    proxy_rules(&mock, "{'status': 200, 'body': '" JSON_KEYS "'}", "new", from_now(HOUR_US).text);
    get_until_renewal(identity, &mock, &keys);
    CHECK_TEXT(buf_text(&keys.access_key), "new");

    proxy_rules(&mock, "{'status': 200, 'body': '" JSON_KEYS "'}", "next", from_now(HOUR_US).text);
    CHECK_OK(aws_identity_get(identity, &keys, ERR));
    CHECK_TEXT(buf_text(&keys.access_key), "new");
    aws_identity_doubt(identity);
    get_until_renewal(identity, &mock, &keys);
    CHECK_TEXT(buf_text(&keys.access_key), "next");
}

TESTS(TEST(environment_comes_before_all_but_a_named_profile),
      TEST(profiles_read_however_they_were_saved), TEST(broken_profile_is_not_passed_over),
      TEST(assumes_a_role_with_another_profiles_keys), TEST(trades_a_web_identity),
      TEST(asks_the_containers_agent), TEST(container_token_goes_only_where_it_is_safe),
      TEST(asks_the_instance_unless_that_is_disabled),
      TEST(renews_before_expiry_and_rides_out_a_fault))
