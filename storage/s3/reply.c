#include "storage/s3/reply.h"

#include <string.h>

#include "base/aws/fault.h"
#include "base/text.h"

static const char CHECK_REGION[] = "check \"region\" and \"endpoint\"";

static const aws_fault FAULTS[] = {
    {"NoSuchKey", ST_NOT_FOUND, ""},
    {"NoSuchVersion", ST_NOT_FOUND, ""},
    {"NoSuchUpload", ST_NOT_FOUND, ""},
    {"PreconditionFailed", ST_CONFLICT, ""},

    {"InternalError", ST_RETRY, ""},
    {"ServiceUnavailable", ST_RETRY, ""},
    {"SlowDown", ST_RETRY, "if this lasts, lower \"transfers\""},
    {"RequestTimeout", ST_RETRY, ""},
    {"ConditionalRequestConflict", ST_RETRY, ""},
    {"OperationAborted", ST_RETRY, ""},
    {"IncompleteBody", ST_RETRY, ""},
    {"BadDigest", ST_RETRY, ""},
    {"XAmzContentSHA256Mismatch", ST_RETRY, ""},
    {"ExpiredToken", ST_RETRY, "renew the AWS credentials"},
    {"TokenRefreshRequired", ST_RETRY, "renew the AWS credentials"},

    {"InvalidAccessKeyId", ST_USAGE, AWS_CHECK_KEYS},
    {"SignatureDoesNotMatch", ST_USAGE, AWS_CHECK_KEYS},
    {"InvalidToken", ST_USAGE, AWS_CHECK_KEYS},
    {"InvalidBucketName", ST_USAGE, "check \"bucket\""},
    {"AuthorizationHeaderMalformed", ST_USAGE, CHECK_REGION},
    {"IllegalLocationConstraintException", ST_USAGE, CHECK_REGION},
    {"RequestTimeTooSkewed", ST_USAGE, "set this machine's clock"},

    {"AccessDenied", ST_FAILED, "docs/source-s3.md lists the permissions that keyturn needs"},
};

void s3_reply_clear(s3_reply *reply)
{
    http_reply_clear(&reply->http);
    xml_free(TAKE(reply->xml));
}

const char *s3_header(const s3_reply *reply, const char *name)
{
    return http_fields_get(&reply->http.headers, name);
}

static bool holds_fault(const s3_reply *reply)
{
    return reply->xml != NULL && strcmp(xml_name(reply->xml), "Error") == 0;
}

const char *s3_fault(const s3_reply *reply)
{
    const char *name = holds_fault(reply) ? xml_get(reply->xml, "Code") : NULL;
    return name != NULL ? name : "";
}

bool s3_is_denied(const s3_reply *reply)
{
    return text_equal(s3_fault(reply), "AccessDenied");
}

bool s3_is_badly_signed(const s3_reply *reply)
{
    return text_equal(s3_fault(reply), "SignatureDoesNotMatch");
}

/* Ceph has no name for it, and answers 500 UnknownError. */
bool s3_lost_race(const s3_reply *reply)
{
    return text_equal(s3_fault(reply), "ConditionalRequestConflict") ||
           text_equal(s3_fault(reply), "UnknownError");
}

bool s3_is_unsupported(const s3_reply *reply)
{
    return reply->http.code == 501 || text_equal(s3_fault(reply), "NotImplemented");
}

/* A bare 404 is not ST_NOT_FOUND: it may be a proxy's, and would hide an object from a scan. */
static aws_fault classify(const s3_reply *reply)
{
    const aws_fault *known = aws_fault_find(FAULTS, COUNT_OF(FAULTS), s3_fault(reply));
    if (known != NULL) {
        return *known;
    }
    const int code = reply->http.code;
    if (code == 412) {
        return (aws_fault){"", ST_CONFLICT, ""};
    }
    if (code < 300 || code == 408 || code == 429 || (code >= 500 && !s3_is_unsupported(reply))) {
        return (aws_fault){"", ST_RETRY, ""};
    }
    return code < 400 ? (aws_fault){"", ST_USAGE, CHECK_REGION} : (aws_fault){"", ST_FAILED, ""};
}

static status explain(const s3_config *config, const s3_reply *reply, error *err)
{
    const char *name = s3_fault(reply);
    if (text_equal(name, "NoSuchBucket")) {
        return FAIL_HINT(err, ST_USAGE, "create it, or check \"bucket\" and \"endpoint\"",
                         "there is no bucket \"%s\" at %s", config->bucket, config->origin.host);
    }
    const aws_fault fault = classify(reply);
    const char *region = s3_header(reply, "x-amz-bucket-region");
    if (fault.hint == CHECK_REGION && region != NULL && !text_equal(region, config->region)) {
        error_set(err, "bucket \"%s\" is in region %s, not %s", config->bucket, region,
                  config->region);
        error_hint(err, "set region = %s", region);
        return ST_USAGE;
    }
    const char *message = holds_fault(reply) ? xml_get(reply->xml, "Message") : NULL;
    const bool has_message = message != NULL && message[0] != '\0';
    return FAIL_HINT(err, fault.meaning, fault.hint, "the store answered %d%s%.64s%s%.400s",
                     reply->http.code, name[0] != '\0' ? " " : "", name, has_message ? ": " : "",
                     has_message ? message : "");
}

static void heed(s3_caller *caller, const s3_reply *reply)
{
    const char *name = s3_fault(reply);
    const bool throttled = text_equal(name, "SlowDown") || reply->http.code == 429;
    if (classify(reply).meaning == ST_RETRY) {
        caller->throttled = throttled;
    }
    if (throttled || reply->http.code == 503 || text_equal(name, "RequestTimeout")) {
        s3_gate_slow_down(&caller->store->gate);
    }
    if (strstr(name, "Token") != NULL || text_equal(name, "InvalidAccessKeyId")) {
        aws_identity_doubt(caller->store->identity);
    }
}

status s3_reply_judge(s3_caller *caller, s3_reply *reply, const char *expects, error *err)
{
    const bool refused = reply->http.code >= 300;
    const bool parsed = (refused || expects != NULL) &&
                        xml_parse(buf_span(&reply->http.body), &reply->xml, err) == ST_OK;
    if (refused || holds_fault(reply)) {
        heed(caller, reply);
        return explain(&caller->store->config, reply, err);
    }
    if (expects != NULL && !parsed) {
        error_wrap(err, "the reply from %s is cut off or is not XML",
                   caller->store->config.origin.host);
        error_hint(err, "if this lasts, check that \"endpoint\" is an S3 service");
        return ST_RETRY;
    }
    if (expects != NULL && xml_child(reply->xml, expects) == NULL) {
        return FAIL_HINT(err, ST_FAILED, "check \"endpoint\" and \"addressing\"",
                         "the store's reply has no %s", expects);
    }
    s3_gate_succeed(&caller->store->gate);
    return ST_OK;
}
