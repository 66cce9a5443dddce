#include "base/aws/sts.h"

#include "base/aws/exchange.h"
#include "base/aws/sign.h"
#include "base/clock.h"
#include "base/xml.h"

static status take_reply(const http_reply *reply, const char *result_name, aws_credentials *keys,
                         error *err)
{
    AUTO(xml_node) root = NULL;
    const status parsed = xml_parse(buf_span(&reply->body), &root, err);

    /* Only the code is repeated: a message might quote the token. */
    const char *code = xml_get(xml_child(root, "Error"), "Code");
    if (code != NULL && reply->code < 500) {
        const bool passing = text_equal(code, "IDPCommunicationError") ||
                             text_equal(code, "Throttling") || reply->code == 429;
        return FAIL_HINT(err, passing ? ST_RETRY : ST_USAGE, "check the role's trust policy",
                         "STS answered %s", code);
    }
    PASS(aws_check_code(reply, err));
    if (parsed != ST_OK) {
        return ST_RETRY;
    }
    const xml_node *found = xml_child(xml_child(root, result_name), "Credentials");
    return aws_take_keys(xml_get(found, "AccessKeyId"), xml_get(found, "SecretAccessKey"),
                         xml_get(found, "SessionToken"), xml_get(found, "Expiration"), keys, err);
}

/* signer may be NULL. */
static status post(const aws_profile *profile, const char *region, span form,
                   const aws_credentials *signer, http_reply *reply, error *err)
{
    url_origin origin = aws_default_endpoint("sts", region);
    const char *custom = aws_custom_endpoint(profile, "sts");
    if (custom != NULL) {
        TRY(url_origin_parse(custom, &origin, err), err, "the endpoint for STS");
    }
    SCOPED(buf) url = {0};
    url_origin_format(&origin, &url);

    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "content-type", "application/x-www-form-urlencoded");
    if (signer != NULL) {
        const aws_hash hash = aws_hash_of(form);
        const aws_request signable = {"sts", region, clock_now_us(), "POST", origin.host,
                                      "/",   "",     hash.text};
        aws_sign(signer, &signable, &headers, NULL);
    }
    const http_request request = {
        .method = "POST",
        .url = buf_text(&url),
        .headers = &headers,
        .body = form,
    };
    const http_options options = {
        .ca_file = aws_setting(profile, "AWS_CA_BUNDLE", "ca_bundle"),
        .connect_timeout_us = 5 * SECOND_US,
        .stall_timeout_us = 10 * SECOND_US,
    };
    return aws_fetch(&options, &request, reply, err);
}

static status call_sts(const aws_profile *profile, const char *region, http_fields *form,
                       const aws_credentials *signer, aws_credentials *keys, error *err)
{
    http_fields_add(form, "Version", "2011-06-15");
    if (http_fields_get(form, "RoleSessionName") == NULL) {
        http_fields_add(form, "RoleSessionName", "keyturn");
    }
    SCOPED(buf) body = {0};
    SCOPED(http_reply) reply = {0};
    http_fields_encode(form, &body);
    PASS(post(profile, region, buf_span(&body), signer, &reply, err));

    AUTO(char) result_name = string_format("%sResult", http_fields_get(form, "Action"));
    return take_reply(&reply, result_name, keys, err);
}

status aws_sts_web_identity(const aws_profile *profile, const char *region, aws_credentials *keys,
                            error *err)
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
    PASS(aws_read_token(file, &token, err));

    SCOPED(http_fields) form = {0};
    http_fields_add(&form, "Action", "AssumeRoleWithWebIdentity");
    http_fields_add(&form, "RoleArn", role);
    http_fields_add(&form, "RoleSessionName", session);
    http_fields_add(&form, "WebIdentityToken", buf_text(&token));
    return call_sts(profile, region, &form, NULL, keys, err);
}

status aws_sts_assume_role(const aws_profile *profile, const char *region,
                           const aws_credentials *signer, aws_credentials *keys, error *err)
{
    SCOPED(http_fields) form = {0};
    http_fields_add(&form, "Action", "AssumeRole");
    http_fields_add(&form, "RoleArn", aws_setting(profile, NULL, "role_arn"));
    http_fields_add(&form, "RoleSessionName", aws_setting(profile, NULL, "role_session_name"));
    http_fields_add(&form, "ExternalId", aws_setting(profile, NULL, "external_id"));
    http_fields_add(&form, "DurationSeconds", aws_setting(profile, NULL, "duration_seconds"));
    return call_sts(profile, region, &form, signer, keys, err);
}
