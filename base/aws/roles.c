#include "base/aws/roles.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "base/aws/exchange.h"
#include "base/clock.h"
#include "base/file.h"
#include "base/json.h"
#include "base/process.h"

#define RELATIVE_URL_VARIABLE "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"
#define FULL_URL_VARIABLE "AWS_CONTAINER_CREDENTIALS_FULL_URI"
#define INSTANCE_ROLES "/latest/meta-data/iam/security-credentials/"

/* An agent on this machine or its link answers at once, and never through a proxy. */
static const http_options NEARBY = {
    .connect_timeout_us = SECOND_US,
    .stall_timeout_us = 2 * SECOND_US,
    .direct = true,
};

static status take_json_keys(span text, const char *token_name, aws_credentials *keys, error *err)
{
    AUTO(json_t) found = json_loadb((const char *)text.data, text.size, 0, NULL);
    return aws_take_keys(json_get_text(found, "AccessKeyId"),
                         json_get_text(found, "SecretAccessKey"), json_get_text(found, token_name),
                         json_get_text(found, "Expiration"), keys, err);
}

static status fetch_keys(const http_request *request, aws_credentials *keys, error *err)
{
    SCOPED(http_reply) reply = {0};
    PASS(aws_fetch(&NEARBY, request, &reply, err));
    PASS(aws_check_code(&reply, err));
    return take_json_keys(buf_span(&reply.body), "Token", keys, err);
}

static status read_output(const char *command, buf *output, error *err)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0) {
        return FAIL_ERRNO(err, ST_RETRY, "make a pipe");
    }
    SCOPED(descriptor) reading = ends[0];
    const process_plan plan = {
        .argv = (const char *const[]){"/bin/sh", "-c", command, NULL},
        .environment = (const char *const *)environ,
        .fds = {-1, ends[1], STDERR_FILENO, -1},
    };
    pid_t child = 0;
    const status started = process_start(&plan, &child, err);
    close(ends[1]);
    PASS(started);

    size_t size = 0;
    const status result = file_read_fully(reading, buf_extend(output, AWS_TEXT_MAX_SIZE),
                                          AWS_TEXT_MAX_SIZE, &size, err);
    buf_truncate(output, size);
    close(reading);
    reading = -1;
    PASS(process_wait(child, "the command", err));
    return result;
}

status aws_role_of_process(const char *command, aws_credentials *keys, error *err)
{
    SCOPED(buf) output = {0};
    if (read_output(command, &output, err) != ST_OK) {
        return ST_USAGE;
    }
    if (take_json_keys(buf_span(&output), "SessionToken", keys, err) != ST_OK) {
        return FAIL(err, ST_USAGE, "the command printed no credentials");
    }
    return ST_OK;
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
        PASS(aws_read_token(file, &token, err));
    }
    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "authorization",
                    file != NULL ? buf_text(&token)
                                 : aws_variable("AWS_CONTAINER_AUTHORIZATION_TOKEN"));

    return fetch_keys(&(http_request){.method = "GET", .url = url, .headers = &headers}, keys, err);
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
    if (aws_fetch(&NEARBY, &request, &reply, err) != ST_OK) {
        return FAIL(err, ST_NOT_FOUND, "no metadata service answers");
    }
    const bool is_old = reply.code == 403 || reply.code == 404 || reply.code == 405;
    if (is_old && !is_true(aws_setting(profile, "AWS_EC2_METADATA_V1_DISABLED",
                                       "ec2_metadata_v1_disabled"))) {
        return ST_OK;
    }
    PASS(aws_check_code(&reply, err));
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
    PASS(aws_fetch(&NEARBY, &request, &reply, err));
    if (reply.code == 403 || reply.code == 404) {
        return FAIL(err, ST_NOT_FOUND, "the metadata service names no role");
    }
    PASS(aws_check_code(&reply, err));

    const char *roles = buf_text(&reply.body);
    AUTO(char) role = string_copy_part(roles, strcspn(roles, "\r\n"));
    url_encode(role, &url);
    request.url = buf_text(&url);
    return fetch_keys(&request, keys, err);
}
