#include "storage/s3/attributes.h"

#include <string.h>

#include "base/clock.h"
#include "storage/s3/metadata.h"

#define LOCK_MODE "x-amz-object-lock-mode"
#define LOCK_DATE "x-amz-object-lock-retain-until-date"
#define LEGAL_HOLD "x-amz-object-lock-legal-hold"

/* Checksums are not among them: they describe the old bytes. */
static const char *const KEPT_HEADERS[] = {
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
    "x-amz-server-side-encryption",
    "x-amz-server-side-encryption-aws-kms-key-id",
    "x-amz-server-side-encryption-bucket-key-enabled",
    "x-amz-server-side-encryption-context",
    "x-amz-storage-class",
    "x-amz-website-redirect-location",
    "x-robots-tag",
};

static status keep_headers(const s3_reply *reply, attribute_list changes, http_fields *attributes,
                           error *err)
{
    if (s3_header(reply, "x-amz-missing-meta") != NULL) {
        return FAIL(err, ST_FAILED, "some of it cannot be sent as a header");
    }
    for (size_t i = 0; i < COUNT_OF(KEPT_HEADERS); i++) {
        http_fields_add(attributes, KEPT_HEADERS[i], s3_header(reply, KEPT_HEADERS[i]));
    }
    SCOPED(s3_metadata) metadata = s3_metadata_of(reply);
    s3_metadata_add(s3_metadata_list(&metadata), changes, attributes);
    return ST_OK;
}

static status keep_locks(const s3_reply *reply, const s3_features *features,
                         http_fields *attributes, error *err)
{
    if (features->hides_locks) {
        return FAIL(err, ST_FAILED,
                    "seeing them takes s3:GetObjectRetention and s3:GetObjectLegalHold");
    }
    if (text_equal(s3_header(reply, LEGAL_HOLD), "ON")) {
        http_fields_add(attributes, LEGAL_HOLD, "ON");
    }

    /* A retention that has run out binds nobody, and S3 refuses a date in the past. */
    int64_t until_us = 0;
    int64_t now_us = 0;
    const bool has_run_out = aws_time_parse(s3_header(reply, LOCK_DATE), &until_us) &&
                             http_reply_time(&reply->http, &now_us) && until_us <= now_us;
    if (!has_run_out) {
        http_fields_add(attributes, LOCK_MODE, s3_header(reply, LOCK_MODE));
        http_fields_add(attributes, LOCK_DATE, s3_header(reply, LOCK_DATE));
    }
    return ST_OK;
}

static bool may_have_tags(const s3_download *object, const s3_features *features)
{
    const char *count = s3_header(&object->first, "x-amz-tagging-count");
    return count != NULL ? !text_equal(count, "0") : features->has_tags && !features->counts_tags;
}

static status keep_tags(const s3_download *object, http_fields *attributes, error *err)
{
    const s3_request request = {
        .method = "GET",
        .key = object->key,
        .query = S3_QUERY("tagging", "", "versionId", object->version),
        .expects = "TagSet",
    };
    SCOPED(s3_reply) reply = {0};
    const status result = s3_send(object->caller, &request, &reply, err);
    if (s3_is_unsupported(&reply) || text_starts_with(s3_fault(&reply), "NoSuchTagSet")) {
        return ST_OK;
    }
    PASS(result);

    SCOPED(http_fields) tags = {0};
    const xml_node *tag = xml_child(xml_child(reply.xml, "TagSet"), "Tag");
    for (; tag != NULL; tag = xml_next(tag, "Tag")) {
        const char *name = xml_get(tag, "Key");
        const char *value = xml_get(tag, "Value");
        http_fields_add(&tags, name != NULL ? name : "", value != NULL ? value : "");
    }
    SCOPED(buf) encoded = {0};
    http_fields_encode(&tags, &encoded);
    http_fields_add(attributes, "x-amz-tagging", tags.count > 0 ? buf_text(&encoded) : NULL);
    return ST_OK;
}

static bool may_have_acl(const s3_download *object, const s3_features *features)
{
    const bool is_from_parts = strchr(object->etag, '-') != NULL;
    if (features->parts_lack_acl && is_from_parts) {
        return !s3_acl_breaks(object->caller, object->key, object->version);
    }
    return features->has_acls;
}

static status keep_acl(const s3_download *object, const s3_acl *usual, http_fields *attributes,
                       error *err)
{
    SCOPED(s3_acl) acl = {0};
    PASS(s3_acl_fetch(object->caller, object->key, object->version, &acl, err));
    if (acl.owner != NULL && usual->owner != NULL && strcmp(acl.owner, usual->owner) != 0) {
        return FAIL(err, ST_FAILED, "it belongs to %s, and a rewrite would give it to %s",
                    acl.owner, usual->owner);
    }
    /* Sending even the usual grants takes a permission, and fails where ACLs are turned off. */
    if (!s3_acl_grants_equal(&acl, usual)) {
        http_fields_add_all(attributes, &acl.grants);
    }
    return ST_OK;
}

status s3_attributes_fetch(const s3_download *object, const s3_features *features,
                           attribute_list changes, http_fields *attributes, error *err)
{
    TRY(keep_headers(&object->first, changes, attributes, err), err, "cannot keep its metadata");
    TRY(keep_locks(&object->first, features, attributes, err), err,
        "cannot keep its retention and legal hold");
    if (may_have_tags(object, features)) {
        TRY(keep_tags(object, attributes, err), err, "cannot keep its tags");
    }
    if (may_have_acl(object, features)) {
        TRY(keep_acl(object, &features->usual_acl, attributes, err), err, "cannot keep its ACL");
    }
    return ST_OK;
}

static bool fields_equal(const http_fields *a, const http_fields *b)
{
    SCOPED(buf) first = {0};
    SCOPED(buf) second = {0};
    http_fields_encode(a, &first);
    http_fields_encode(b, &second);
    return span_equal(buf_span(&first), buf_span(&second));
}

status s3_attributes_recheck(const s3_download *object, error *err)
{
    SCOPED(s3_download) now = {.caller = object->caller, .key = object->key};
    PASS(s3_download_open(&now, 1, err));
    if (!text_equal(now.etag, object->etag)) {
        return FAIL(err, ST_CONFLICT, "someone else wrote it");
    }
    SCOPED(http_fields) before = {0};
    SCOPED(http_fields) after = {0};
    PASS(keep_headers(&object->first, (attribute_list){0}, &before, err));
    PASS(keep_headers(&now.first, (attribute_list){0}, &after, err));
    return fields_equal(&before, &after) ? ST_OK
                                         : FAIL(err, ST_RETRY, "its metadata changed meanwhile");
}

bool s3_attributes_lock(const http_fields *attributes)
{
    return http_fields_get(attributes, LOCK_MODE) != NULL ||
           http_fields_get(attributes, LEGAL_HOLD) != NULL;
}
