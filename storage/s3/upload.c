#include "storage/s3/upload.h"

#include <inttypes.h>

#include "base/crash.h"
#include "base/log.h"
#include "storage/s3/body.h"

struct s3_upload {
    s3_caller *caller;
    s3_upload_plan plan;
    uint64_t part_size;
    uint64_t written;
    s3_body *body;

    char *id; /* of a multipart upload that is open */
    unsigned parts_done;
    buf part_list;
};

/* The request for the body in hand, with what it points to. */
typedef struct {
    s3_request request;
    http_fields headers;
    char *number;
    const char *query[5];
} put;

static void put_clear(put *next)
{
    http_fields_clear(&next->headers);
    free(next->number);
}

static void describe_put(const s3_upload *upload, put *next)
{
    next->request = (s3_request){
        .method = "PUT",
        .key = upload->plan.key,
        .query = next->query,
        .headers = &next->headers,
        .commits = upload->id == NULL,
    };
    if (upload->id == NULL) {
        http_fields_add_all(&next->headers, upload->plan.attributes);
        http_fields_add(&next->headers, "if-match", upload->plan.if_match);
        return;
    }
    next->number = string_format("%u", upload->parts_done + 1);
    next->query[0] = "partNumber";
    next->query[1] = next->number;
    next->query[2] = "uploadId";
    next->query[3] = upload->id;
}

s3_upload *s3_upload_new(s3_caller *caller, const s3_upload_plan *plan)
{
    /* A guess may be low, so it gets parts to spare. */
    const uint64_t parts = plan->is_estimate ? S3_PARTS_MAX * 9 / 10 : S3_PARTS_MAX;
    const uint64_t least = plan->size == SIZE_UNKNOWN ? 0 : plan->size / parts + 1;
    const uint64_t usual = (uint64_t)caller->store->config.part_size;

    s3_upload *upload = memory_new(1, sizeof *upload);
    upload->caller = caller;
    upload->plan = *plan;
    upload->part_size = MIN_OF(MAX_OF(usual, least), (uint64_t)S3_PUT_MAX_SIZE);
    return upload;
}

static void abort_parts(s3_upload *upload)
{
    const s3_request request = {
        .method = "DELETE",
        .key = upload->plan.key,
        .query = S3_QUERY("uploadId", upload->id),
        .tidies = true,
    };
    error problem = {0};
    const status result = s3_do(upload->caller, &request, &problem);
    if (result != ST_OK && result != ST_NOT_FOUND) {
        log_warning("an unfinished upload of %s could not be aborted: %s", upload->plan.key,
                    problem.message);
    }
}

void s3_upload_free(s3_upload *upload)
{
    if (upload->body != NULL) {
        s3_body_free(upload->body);
    }
    if (upload->id != NULL) {
        abort_parts(upload);
    }
    free(upload->id);
    buf_clear(&upload->part_list);
    free(upload);
}

static status begin_parts(s3_upload *upload, error *err)
{
    if (upload->id != NULL) {
        return ST_OK;
    }
    /* Even after a stop the reply is worth waiting for: without the id there is no aborting. */
    const s3_request request = {
        .method = "POST",
        .key = upload->plan.key,
        .query = S3_QUERY("uploads", ""),
        .headers = upload->plan.attributes,
        .expects = "UploadId",
        .tidies = true,
    };
    SCOPED(s3_reply) reply = {0};
    TRY(s3_send(upload->caller, &request, &reply, err), err, "start a multipart upload");
    upload->id = string_copy(xml_get(reply.xml, "UploadId"));
    CRASH_POINT("s3:upload-begun");
    return ST_OK;
}

static status begin_body(s3_upload *upload, error *err)
{
    const s3_upload_plan *plan = &upload->plan;
    if (upload->parts_done == S3_PARTS_MAX) {
        return FAIL_HINT(err, ST_FAILED, "raise \"part_size\"", "it needs more than %s parts of %s",
                         text_count(S3_PARTS_MAX).text, text_bytes(upload->part_size).text);
    }
    uint64_t size = plan->is_estimate ? upload->part_size : plan->size - upload->written;
    if (plan->multipart || plan->buffered) {
        size = MIN_OF(size, upload->part_size);
    }
    if (plan->buffered || size <= S3_SMALL_SIZE) {
        upload->body = s3_body_buffered(upload->caller, size);
        return ST_OK;
    }
    if (plan->multipart) {
        PASS(begin_parts(upload, err));
    }
    SCOPED(put) next = {0};
    describe_put(upload, &next);
    return s3_body_streamed(upload->caller, &next.request, size, &upload->body, err);
}

static status finish_body(s3_upload *upload, s3_reply *reply, error *err)
{
    AUTO(s3_body) body = TAKE(upload->body);
    SCOPED(put) next = {0};
    describe_put(upload, &next);
    return s3_body_finish(body, &next.request, reply, err);
}

static status finish_part(s3_upload *upload, error *err)
{
    SCOPED(s3_reply) reply = {0};
    PASS(begin_parts(upload, err));
    TRY(finish_body(upload, &reply, err), err, "part %u", upload->parts_done + 1);

    const char *etag = s3_header(&reply, "etag");
    if (etag == NULL) {
        return FAIL(err, ST_FAILED, "the store gave a part no ETag");
    }
    buf_format(&upload->part_list, "<Part><PartNumber>%u</PartNumber>", ++upload->parts_done);
    xml_append(&upload->part_list, "ETag", etag);
    buf_append_text(&upload->part_list, "</Part>");
    CRASH_POINT("s3:part-sent");
    return ST_OK;
}

status s3_upload_write(s3_upload *upload, span bytes, error *err)
{
    if (!upload->plan.is_estimate && bytes.size > upload->plan.size - upload->written) {
        return FAIL(err, ST_FAILED, "the new content is longer than the %" PRIu64 " bytes planned",
                    upload->plan.size);
    }
    while (bytes.size > 0) {
        if (upload->body != NULL && s3_body_room(upload->body) == 0) {
            PASS(finish_part(upload, err));
        }
        if (upload->body == NULL) {
            PASS(begin_body(upload, err));
        }
        const span piece = span_take(&bytes, s3_body_room(upload->body));
        PASS(s3_body_write(upload->body, piece, err));
        upload->written += piece.size;
    }
    return ST_OK;
}

static status complete_parts(s3_upload *upload, s3_reply *reply, error *err)
{
    SCOPED(buf) document = {0};
    buf_format(&document, "<CompleteMultipartUpload>%s</CompleteMultipartUpload>",
               buf_text(&upload->part_list));
    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "if-match", upload->plan.if_match);

    const s3_request request = {
        .method = "POST",
        .key = upload->plan.key,
        .query = S3_QUERY("uploadId", upload->id),
        .headers = &headers,
        .body = buf_span(&document),
        .expects = "ETag",
        .commits = true,
    };
    TRY(s3_send(upload->caller, &request, reply, err), err, "complete the multipart upload");
    free(TAKE(upload->id));
    return ST_OK;
}

status s3_upload_commit(s3_upload *upload, s3_reply *reply, error *err)
{
    const s3_upload_plan *plan = &upload->plan;
    if (!plan->is_estimate && upload->written != plan->size) {
        return FAIL(err, ST_FAILED, "the new content is shorter than the %" PRIu64 " bytes planned",
                    plan->size);
    }
    if (upload->body == NULL) {
        PASS(begin_body(upload, err));
    }
    const bool is_large =
        upload->written > (uint64_t)upload->caller->store->config.multipart_threshold;
    if (upload->id == NULL && !plan->multipart && !(plan->is_estimate && is_large)) {
        return finish_body(upload, reply, err);
    }
    PASS(finish_part(upload, err));
    return complete_parts(upload, reply, err);
}
