#include "kms/awskms/client.h"

#include <string.h>

#include "base/aws/fault.h"
#include "base/aws/profile.h"
#include "base/aws/sign.h"
#include "base/clock.h"

static const char CHECK_STATE[] = "enable the key, after cancelling its deletion if one is pending";

static const aws_fault FAULTS[] = {
    {"InvalidCiphertextException", ST_CORRUPT, ""},
    {"IncorrectKeyException", ST_CORRUPT, ""},
    {"NotFoundException", ST_NOT_FOUND, "check \"key\" and \"region\""},

    {"ThrottlingException", ST_RETRY, ""},
    {"KMSInternalException", ST_RETRY, ""},
    {"DependencyTimeoutException", ST_RETRY, ""},
    {"KeyUnavailableException", ST_RETRY, ""},
    {"RequestTimeoutException", ST_RETRY, ""},
    {"ExpiredTokenException", ST_RETRY, "renew the AWS credentials"},

    {"AccessDeniedException", ST_USAGE, "docs/roots.md lists the permissions that keyturn needs"},
    {"UnrecognizedClientException", ST_USAGE, AWS_CHECK_KEYS},
    {"InvalidSignatureException", ST_USAGE, "check the AWS credentials and this machine's clock"},
    {"DisabledException", ST_USAGE, CHECK_STATE},
    {"KMSInvalidStateException", ST_USAGE, CHECK_STATE},
    {"InvalidKeyUsageException", ST_USAGE, "use a symmetric encryption key"},
};

char *kms_region_of(const char *arn)
{
    static const char SERVICE[] = ":kms:";
    const char *service = text_starts_with(arn, "arn:") ? strstr(arn, SERVICE) : NULL;
    if (service == NULL) {
        return NULL;
    }
    const char *region = service + strlen(SERVICE);
    return string_copy_part(region, strcspn(region, ":"));
}

static status read_region(const settings *section, const aws_profile *profile, const char *key,
                          kms_client *client, error *err)
{
    AUTO(char) of_key = kms_region_of(key);
    client->region =
        string_copy(settings_get(section, "region", of_key != NULL ? of_key : aws_region(profile)));
    if (!aws_region_is_valid(client->region)) {
        settings_blame(section, "region", err, "\"%s\" is not the name of a region",
                       client->region);
        error_hint(err, "set \"region\" or AWS_REGION to a name such as eu-west-1");
        return ST_USAGE;
    }
    if (of_key != NULL && !text_equal(of_key, client->region)) {
        return SETTINGS_FAIL(section, "region", err, "the key is in %s, not %s", of_key,
                             client->region);
    }
    return ST_OK;
}

status kms_client_open(const settings *section, const char *key, kms_client *client, error *err)
{
    SCOPED(aws_profile) profile = {0};
    error cause = {0};
    const char *profile_name = settings_get(section, "profile", NULL);
    if (aws_profile_load(profile_name, &profile, &cause) != ST_OK) {
        settings_blame(section, "profile", err, "%s", cause.message);
        error_hint(err, "check \"profile\" or AWS_PROFILE against ~/.aws/config");
        return ST_USAGE;
    }
    PASS(read_region(section, &profile, key, client, err));

    SCOPED(buf) usual = {0};
    const url_origin origin = aws_default_endpoint("kms", client->region);
    url_origin_format(&origin, &usual);
    const char *url = settings_get(section, "endpoint", aws_custom_endpoint(&profile, "kms"));
    PASS(remote_open(section, "endpoint", url != NULL ? url : buf_text(&usual),
                     aws_setting(&profile, "AWS_CA_BUNDLE", "ca_bundle"), &client->service, err));
    client->identity = aws_identity_new(profile_name, client->region);
    return ST_OK;
}

void kms_client_clear(kms_client *client)
{
    if (client->identity != NULL) {
        aws_identity_free(client->identity);
    }
    remote_clear(&client->service);
    free(client->region);
    *client = (kms_client){0};
}

/* The name may come as com.amazonaws.kms#Name. */
static const char *fault_name(const remote_reply *reply)
{
    const char *type = json_get_text(reply->json, "__type");
    const char *mark = type != NULL ? strrchr(type, '#') : NULL;
    if (mark != NULL) {
        return mark + 1;
    }
    return type != NULL ? type : "";
}

static aws_fault classify(const remote_reply *reply)
{
    const aws_fault *known = aws_fault_find(FAULTS, COUNT_OF(FAULTS), fault_name(reply));
    if (known != NULL) {
        return *known;
    }
    if (reply->code == 200 || remote_code_may_pass(reply->code)) {
        return (aws_fault){"", ST_RETRY, ""};
    }
    return (aws_fault){"", ST_USAGE, "check \"key\", \"region\" and \"endpoint\""};
}

static status explain(const kms_client *client, const char *action, const remote_reply *reply,
                      error *err)
{
    const char *name = fault_name(reply);
    if (text_equal(name, "ExpiredTokenException") ||
        text_equal(name, "UnrecognizedClientException")) {
        aws_identity_doubt(client->identity);
    }

    /* A complaint about a signature quotes the request, and with it the session token. */
    const char *message = json_get_text(reply->json, "message");
    message = message != NULL ? message : json_get_text(reply->json, "Message");
    const bool is_quotable = message != NULL && strstr(name, "Signature") == NULL;
    AUTO(char) quote = remote_quote(is_quotable ? message : "");

    const aws_fault fault = classify(reply);
    return FAIL_HINT(err, fault.meaning, fault.hint, "%s answered %s with %d %.64s%s%s",
                     buf_text(&client->service.url), action, reply->code,
                     name[0] != '\0' ? name : "and no explanation", quote[0] != '\0' ? ": " : "",
                     quote);
}

status kms_call(const kms_client *client, const char *action, const json_t *body,
                remote_reply *reply, error *err)
{
    SCOPED(aws_credentials) keys = {0};
    PASS(aws_identity_get(client->identity, &keys, err));

    SCOPED(buf) text = {0};
    SCOPED(http_fields) headers = {0};
    AUTO(char) target = string_format("TrentService.%s", action);
    remote_encode(body, &text);
    http_fields_add(&headers, "content-type", "application/x-amz-json-1.1");
    http_fields_add(&headers, "x-amz-target", target);

    const aws_hash hash = aws_hash_of(buf_span(&text));
    const aws_request signable = {
        "kms", client->region, clock_now_us(), "POST", client->service.origin.host, "/",
        "",    hash.text,
    };
    aws_sign(&keys, &signable, &headers, NULL);

    const http_request request = {
        .method = "POST",
        .url = buf_text(&client->service.url),
        .headers = &headers,
        .body = buf_span(&text),
    };
    AUTO(http_loop) loop = http_loop_borrow(client->service.pool);
    PASS(remote_fetch(&client->service, loop, &request, reply, err));
    if (reply->code == 200 && json_is_object(reply->json)) {
        return ST_OK;
    }
    return explain(client, action, reply, err);
}
