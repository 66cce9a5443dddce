#include "base/aws/roles.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/http/call.h"
#include "base/json.h"
#include "base/xml.h"

#define RELATIVE_URL_VARIABLE "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"
#define FULL_URL_VARIABLE "AWS_CONTAINER_CREDENTIALS_FULL_URI"
#define INSTANCE_ROLES "/latest/meta-data/iam/security-credentials/"

enum {
    TEXT_MAX_SIZE = 64 * 1024
};

/* An agent on this machine or its link answers at once, and never through a proxy. */
static const http_options NEARBY = {
    .connect_timeout_us = SECOND_US,
    .stall_timeout_us = 2 * SECOND_US,
    .direct = true,
};

static status fetch(const http_options *options, const http_request *request, http_reply *reply,
                    error *err)
{
    AUTO(http_pool) pool = http_pool_new(options);
    AUTO(http_loop) loop = http_loop_borrow(pool);
    return http_fetch(loop, request, TEXT_MAX_SIZE, reply, err);
}

static status check_code(const http_reply *reply, error *err)
{
    if (reply->code == 200) {
        return ST_OK;
    }
    const bool passing = reply->code >= 500 || reply->code == 429;
    return FAIL(err, passing ? ST_RETRY : ST_USAGE, "the service answered HTTP %d", reply->code);
}

static status read_token(const char *path, buf *token, error *err)
{
    PASS(file_load(path, TEXT_MAX_SIZE, token, err));
    while (token->size > 0 && isspace(token->data[token->size - 1])) {
        buf_truncate(token, token->size - 1);
    }
    return ST_OK;
}

static status take_keys(const char *access_key, const char *secret_key, const char *token,
                        const char *expiry, aws_credentials *keys, error *err)
{
    int64_t expires_us = 0;
    if (access_key == NULL || secret_key == NULL ||
        (expiry != NULL && !aws_time_parse(expiry, &expires_us))) {
        return FAIL(err, ST_RETRY, "the reply holds no credentials");
    }
    aws_credentials_set(keys, access_key, secret_key, token);
    keys->expires_us = expires_us;
    return ST_OK;
}

static status take_json_keys(const http_reply *reply, aws_credentials *keys, error *err)
{
    PASS(check_code(reply, err));
    AUTO(json_t) found = json_loadb(buf_text(&reply->body), reply->body.size, 0, NULL);
    return take_keys(json_get_text(found, "AccessKeyId"), json_get_text(found, "SecretAccessKey"),
                     json_get_text(found, "Token"), json_get_text(found, "Expiration"), keys, err);
}

static status take_sts_keys(const http_reply *reply, aws_credentials *keys, error *err)
{
    AUTO(xml_node) root = NULL;
    const status parsed = xml_parse(buf_span(&reply->body), &root, err);

    /* Only the code is repeated: a message might quote the token. */
    const char *code = xml_get(xml_child(root, "Error"), "Code");
    if (code != NULL && reply->code < 500) {
        const bool passing = text_equal(code, "IDPCommunicationError") ||
                             text_equal(code, "Throttling") || reply->code == 429;
        return FAIL_HINT(err, passing ? ST_RETRY : ST_USAGE,
                         "check the role's trust policy and the token's audience",
                         "STS answered %s", code);
    }
    PASS(check_code(reply, err));
    if (parsed != ST_OK) {
        return ST_RETRY;
    }
    const xml_node *found =
        xml_child(xml_child(root, "AssumeRoleWithWebIdentityResult"), "Credentials");
    return take_keys(xml_get(found, "AccessKeyId"), xml_get(found, "SecretAccessKey"),
                     xml_get(found, "SessionToken"), xml_get(found, "Expiration"), keys, err);
}

static status make_sts_form(const aws_profile *profile, buf *out, error *err)
{
    /* The three belong together: all from the environment, or all from the profile. */
    const bool from_profile = aws_setting(profile, NULL, "web_identity_token_file") != NULL;
    const char *file = aws_setting(profile, from_profile ? NULL : "AWS_WEB_IDENTITY_TOKEN_FILE",
                                   "web_identity_token_file");
    const char *role = aws_setting(profile, from_profile ? NULL : "AWS_ROLE_ARN", "role_arn");
    const char *session =
        aws_setting(profile, from_profile ? NULL : "AWS_ROLE_SESSION_NAME", "role_session_name");
    if (file == NULL || role == NULL) {
        return FAIL_HINT(err, ST_USAGE, "set AWS_ROLE_ARN, or role_arn in the profile",
                         "there is a token but no role to assume");
    }
    SCOPED(buf) token = {0};
    PASS(read_token(file, &token, err));

    SCOPED(http_fields) form = {0};
    http_fields_add(&form, "Action", "AssumeRoleWithWebIdentity");
    http_fields_add(&form, "Version", "2011-06-15");
    http_fields_add(&form, "RoleArn", role);
    http_fields_add(&form, "RoleSessionName", session != NULL ? session : "keyturn");
    http_fields_add(&form, "WebIdentityToken", buf_text(&token));
    http_fields_encode(&form, out);
    return ST_OK;
}

status aws_role_of_web_identity(const aws_profile *profile, const char *region,
                                aws_credentials *keys, error *err)
{
    SCOPED(buf) form = {0};
    PASS(make_sts_form(profile, &form, err));

    url_origin origin = aws_default_endpoint("sts", region);
    const char *custom = aws_custom_endpoint(profile, "sts");
    if (custom != NULL) {
        TRY(url_origin_parse(custom, &origin, err), err, "the endpoint for STS");
    }
    SCOPED(buf) url = {0};
    url_origin_format(&origin, &url);

    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "content-type", "application/x-www-form-urlencoded");
    const http_request request = {
        .method = "POST",
        .url = buf_text(&url),
        .headers = &headers,
        .body = buf_span(&form),
    };
    const http_options options = {
        .ca_file = aws_setting(profile, "AWS_CA_BUNDLE", "ca_bundle"),
        .connect_timeout_us = 5 * SECOND_US,
        .stall_timeout_us = 10 * SECOND_US,
    };
    SCOPED(http_reply) reply = {0};
    PASS(fetch(&options, &request, &reply, err));
    return take_sts_keys(&reply, keys, err);
}

bool aws_is_in_container(void)
{
    return aws_variable(RELATIVE_URL_VARIABLE) != NULL || aws_variable(FULL_URL_VARIABLE) != NULL;
}

bool aws_container_url_is_safe(const char *url)
{
    static const char *const HOSTS[] = {"localhost", "[::1]", "169.254.170.2", "169.254.170.23",
                                        "[fd00:ec2::23]"};

    SCOPED(buf) host = {0};
    if (!url_host(url, &host)) {
        return false;
    }
    for (size_t i = 0; i < COUNT_OF(HOSTS); i++) {
        if (strcmp(buf_text(&host), HOSTS[i]) == 0) {
            return true;
        }
    }
    uint8_t address[4];
    return text_starts_with(url, "https://") ||
           (inet_pton(AF_INET, buf_text(&host), address) == 1 && address[0] == IN_LOOPBACKNET);
}

status aws_role_of_container(aws_credentials *keys, error *err)
{
    const char *path = aws_variable(RELATIVE_URL_VARIABLE);
    AUTO(char) url = path != NULL ? string_format("http://169.254.170.2%s", path)
                                  : string_copy(aws_variable(FULL_URL_VARIABLE));
    if (!aws_container_url_is_safe(url)) {
        return FAIL_HINT(err, ST_USAGE,
                         "use https, loopback, or the address of the ECS or EKS agent",
                         "%s names an address that is not safe to ask",
                         path != NULL ? RELATIVE_URL_VARIABLE : FULL_URL_VARIABLE);
    }

    SCOPED(buf) token = {0};
    const char *file = aws_variable("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE");
    if (file != NULL) {
        PASS(read_token(file, &token, err));
    }
    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "authorization",
                    file != NULL ? buf_text(&token)
                                 : aws_variable("AWS_CONTAINER_AUTHORIZATION_TOKEN"));

    SCOPED(http_reply) reply = {0};
    const http_request request = {.method = "GET", .url = url, .headers = &headers};
    PASS(fetch(&NEARBY, &request, &reply, err));
    return take_json_keys(&reply, keys, err);
}

static bool is_true(const char *value)
{
    return value != NULL && strcasecmp(value, "true") == 0;
}

static status find_metadata_service(const aws_profile *profile, buf *base, error *err)
{
    if (is_true(aws_variable("AWS_EC2_METADATA_DISABLED"))) {
        return FAIL(err, ST_NOT_FOUND, "AWS_EC2_METADATA_DISABLED is set");
    }
    const char *url =
        aws_setting(profile, "AWS_EC2_METADATA_SERVICE_ENDPOINT", "ec2_metadata_service_endpoint");
    const char *mode = aws_setting(profile, "AWS_EC2_METADATA_SERVICE_ENDPOINT_MODE",
                                   "ec2_metadata_service_endpoint_mode");
    if (url == NULL) {
        const bool is_ipv6 = mode != NULL && strcasecmp(mode, "IPv6") == 0;
        url = is_ipv6 ? "http://[fd00:ec2::254]" : "http://169.254.169.254";
    }
    url_origin origin = {0};
    TRY(url_origin_parse(url, &origin, err), err, "the metadata service's endpoint");
    url_origin_format(&origin, base);
    return ST_OK;
}

/* Adds the header that version 2 of the service wants. Version 1 knows no sessions. */
static status open_metadata_session(const aws_profile *profile, const char *base,
                                    http_fields *session, error *err)
{
    AUTO(char) url = string_format("%s/latest/api/token", base);
    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "x-aws-ec2-metadata-token-ttl-seconds", "60");

    SCOPED(http_reply) reply = {0};
    const http_request request = {.method = "PUT", .url = url, .headers = &headers};
    if (fetch(&NEARBY, &request, &reply, err) != ST_OK) {
        return FAIL(err, ST_NOT_FOUND, "no metadata service answers");
    }
    const bool is_old = reply.code == 403 || reply.code == 404 || reply.code == 405;
    if (is_old && !is_true(aws_setting(profile, "AWS_EC2_METADATA_V1_DISABLED",
                                       "ec2_metadata_v1_disabled"))) {
        return ST_OK;
    }
    PASS(check_code(&reply, err));
    http_fields_add(session, "x-aws-ec2-metadata-token", buf_text(&reply.body));
    return ST_OK;
}

status aws_role_of_instance(const aws_profile *profile, aws_credentials *keys, error *err)
{
    SCOPED(buf) url = {0};
    SCOPED(http_fields) session = {0};
    PASS(find_metadata_service(profile, &url, err));
    PASS(open_metadata_session(profile, buf_text(&url), &session, err));

    buf_append_text(&url, INSTANCE_ROLES);
    SCOPED(http_reply) reply = {0};
    http_request request = {.method = "GET", .url = buf_text(&url), .headers = &session};
    PASS(fetch(&NEARBY, &request, &reply, err));
    if (reply.code == 403 || reply.code == 404) {
        return FAIL(err, ST_NOT_FOUND, "the metadata service names no role");
    }
    PASS(check_code(&reply, err));

    const char *roles = buf_text(&reply.body);
    AUTO(char) role = string_copy_part(roles, strcspn(roles, "\r\n"));
    url_encode(role, &url);
    request.url = buf_text(&url);
    PASS(fetch(&NEARBY, &request, &reply, err));
    return take_json_keys(&reply, keys, err);
}
