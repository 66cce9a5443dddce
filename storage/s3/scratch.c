#include "storage/s3/scratch.h"

#include "base/log.h"
#include "base/secret.h"
#include "storage/s3/pager.h"
#include "storage/s3/upload.h"

enum {
    RANDOM_SIZE = 12,
    VERSIONS_PAGE_SIZE = 1000,
};

status s3_scratch_name(const s3_config *config, buf *out, error *err)
{
    SCOPED(buf) name = {0};
    buf_append_text(&name, "probe-");
    PASS(random_hex(RANDOM_SIZE, &name, err));
    AUTO(char) key = s3_reserved_key(config, buf_text(&name));
    buf_append_text(out, key);
    return ST_OK;
}

status s3_scratch_write(s3_scratch *scratch, bool multipart, const char *if_match,
                        const http_fields *attributes, error *err)
{
    if (scratch->key.size == 0) {
        PASS(s3_scratch_name(&scratch->caller->store->config, &scratch->key, err));
    }
    SCOPED(buf) content = {0};
    PASS(random_hex(RANDOM_SIZE, &content, err));
    const s3_upload_plan plan = {
        .key = buf_text(&scratch->key),
        .attributes = attributes,
        .if_match = if_match,
        .size = content.size,
        .multipart = multipart,
    };
    AUTO(s3_upload) upload = s3_upload_new(scratch->caller, &plan);
    s3_reply_clear(&scratch->reply);
    PASS(s3_upload_write(upload, buf_span(&content), err));
    PASS(s3_upload_commit(upload, &scratch->reply, err));

    const s3_reply *reply = &scratch->reply;
    const char *etag = multipart ? xml_get(reply->xml, "ETag") : s3_header(reply, "etag");
    if (etag == NULL) {
        return FAIL(err, ST_FAILED, "the store gave the object no ETag");
    }
    free(scratch->etag);
    scratch->etag = string_copy(etag);
    scratch->is_versioned = scratch->is_versioned || s3_header(reply, "x-amz-version-id") != NULL;
    return ST_OK;
}

static status delete_version(s3_scratch *scratch, const char *version, error *err)
{
    const s3_request request = {
        .method = "DELETE",
        .key = buf_text(&scratch->key),
        .query = S3_QUERY("versionId", version),
        .tidies = true,
    };
    SCOPED(s3_reply) reply = {0};
    const status result = s3_send(scratch->caller, &request, &reply, err);
    if (text_equal(s3_header(&reply, "x-amz-delete-marker"), "true")) {
        scratch->is_versioned = true;
    }
    return result == ST_NOT_FOUND ? ST_OK : result;
}

status s3_scratch_delete(s3_scratch *scratch, error *err)
{
    return delete_version(scratch, NULL, err);
}

static status remove_all(s3_scratch *scratch, error *err)
{
    PASS(s3_scratch_delete(scratch, err));
    SCOPED(s3_pager) pager = {
        .caller = scratch->caller,
        .listing = S3_VERSIONS,
        .prefix = buf_text(&scratch->key),
        .page_size = VERSIONS_PAGE_SIZE,
        .tidies = true,
    };
    while (scratch->is_versioned) {
        PASS(s3_pager_next(&pager, err));
        if (pager.entry == NULL) {
            break;
        }
        PASS(delete_version(scratch, xml_get(pager.entry, "VersionId"), err));
    }
    return ST_OK;
}

void s3_scratch_clear(s3_scratch *scratch)
{
    error problem = {0};
    if (scratch->key.size > 0 && remove_all(scratch, &problem) != ST_OK && scratch->etag != NULL) {
        log_warning("the scratch object %s could not be removed: %s", buf_text(&scratch->key),
                    problem.message);
    }
    buf_clear(&scratch->key);
    free(TAKE(scratch->etag));
    s3_reply_clear(&scratch->reply);
}
