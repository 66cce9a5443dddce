#include "storage/s3/change.h"

#include <string.h>

#include "base/crash.h"
#include "storage/s3/attributes.h"
#include "storage/s3/rehearsal.h"
#include "storage/s3/upload.h"

static status stop_visit(s3_object *job, status cause, const error *err)
{
    http_loop_stop(job->caller.loop, cause, err);
    return ST_STOPPED;
}

status s3_change_heed(s3_object *job, status answer, error *err)
{
    return answer == ST_OK || answer == ST_CORRUPT ? answer : stop_visit(job, answer, err);
}

static status feed_piece(s3_object *job, s3_download *object, const item_plan *plan, sink out,
                         bool *last, error *err)
{
    const visitor *guest = job->guest;
    span bytes = NO_SPAN;
    PASS(s3_download_read(object, &bytes, last, err));
    if (http_loop_result(job->caller.loop, err) != ST_OK) {
        return ST_STOPPED;
    }
    return s3_change_heed(job, guest->feed(guest->self, plan->stream, bytes, *last, out, err), err);
}

status s3_change_read(s3_object *job, s3_download *object, const item_plan *plan, error *err)
{
    for (bool last = false; !last;) {
        PASS(feed_piece(job, object, plan, sink_to_nowhere(), &last, err));
    }
    return ST_OK;
}

static status recognise(s3_object *job, s3_download *now, error *err)
{
    for (size_t i = 0; i < job->unsettled_count; i++) {
        bool is_ours = false;
        PASS(s3_print_matches(&job->unsettled[i], now, &is_ours, err));
        if (is_ours) {
            job->outcome = ITEM_REPLACED;
            return ST_OK;
        }
    }
    return FAIL(err, ST_CONFLICT, "someone else wrote it");
}

status s3_change_settle(s3_object *job, status if_unchanged, error *err)
{
    SCOPED(s3_download) now = {.caller = &job->caller, .key = job->key};
    error problem = {0};
    status result = s3_download_open(&now, S3_PRINT_SIZE, &problem);
    if (result == ST_OK && text_equal(now.etag, job->old_etag)) {
        job->in_doubt = false;
        return if_unchanged;
    }
    if (result == ST_OK) {
        result = recognise(job, &now, &problem);
    }
    *err = problem;
    return result;
}

/*
 * The visitor writes to a buffer, not to the upload: waiting for the store inside feed would let
 * another object's feed run in the middle of it.
 */
static status transform(s3_object *job, s3_download *object, const item_plan *plan,
                        s3_upload *upload, s3_print *print, error *err)
{
    SCOPED(buf) made = {0};
    for (bool last = false; !last;) {
        buf_truncate(&made, 0);
        PASS(feed_piece(job, object, plan, sink_to_buf(&made), &last, err));
        s3_print_add(print, buf_span(&made));
        TRY(s3_upload_write(upload, buf_span(&made), err), err, "write");
    }
    return ST_OK;
}

static status upload_new_content(s3_object *job, s3_download *object, const item_plan *plan,
                                 const s3_upload_plan *how, error *err)
{
    AUTO(s3_upload) upload = s3_upload_new(&job->caller, how);
    s3_print print = {0};
    PASS(transform(job, object, plan, upload, &print, err));

    /* Where metadata is part of the item, a change to it is a write like any other. */
    if (plan->attributes.count > 0 || plan->needs_rehearsal) {
        PASS(s3_attributes_recheck(object, err));
    }
    SCOPED(s3_reply) reply = {0};
    const unsigned unclear_before = job->caller.unclear_commits;
    const status result = s3_upload_commit(upload, &reply, err);
    if (job->caller.unclear_commits > unclear_before) {
        job->unsettled = memory_grow(job->unsettled, job->unsettled_count, &job->unsettled_capacity,
                                     sizeof *job->unsettled);
        job->unsettled[job->unsettled_count++] = print;
        job->in_doubt = true;
    }
    TRY(result, err, "write");
    return ST_OK;
}

static status choose_upload(s3_object *job, const s3_features *features, s3_upload_plan *how,
                            const s3_condition **condition, error *err)
{
    const s3_config *config = &job->caller.store->config;
    const uint64_t part_size = (uint64_t)config->part_size;
    const bool fits_buffer = how->size <= part_size;
    how->multipart =
        how->size > (uint64_t)config->multipart_threshold || (job->needs_checksum && !fits_buffer);

    /* A fault in a streamed part costs the whole upload, so that is risked only once. */
    const bool is_repeat = how->multipart && job->tries > 1;
    how->buffered = job->needs_checksum || (fits_buffer && s3_attributes_lock(how->attributes)) ||
                    (is_repeat && how->size < part_size * S3_PARTS_MAX);

    *condition = how->multipart ? &features->completion : &features->put;
    if ((*condition)->flaw != NULL && !job->guest->offline) {
        return FAIL(err, ST_FAILED,
                    "needs a multipart upload, whose completion %s in this bucket; stop the "
                    "writers and use --offline",
                    (*condition)->flaw);
    }
    return how->multipart ? s3_rehearse_multipart(&job->caller, features, how->attributes, err)
                          : ST_OK;
}

/* Only a look at the object tells a lost race from a lost reply, or Ceph's 412 from a deletion. */
static status explain_failure(s3_object *job, status result, error *err)
{
    /* S3 locks nothing that came without a checksum, and says so only in the message. */
    if (result == ST_FAILED && !job->needs_checksum &&
        strstr(err->message, "Content-MD5") != NULL) {
        job->needs_checksum = true;
        return ST_RETRY;
    }
    if (result == ST_CONFLICT || result == ST_NOT_FOUND) {
        error_wrap(err, "the object is unchanged, and yet");
        return s3_change_settle(job, ST_RETRY, err);
    }
    return job->in_doubt && result != ST_STOPPED ? s3_change_settle(job, result, err) : result;
}

status s3_change_replace(s3_object *job, s3_download *object, const item_plan *plan, error *err)
{
    if (job->subject->note != NULL) {
        return FAIL(err, ST_FAILED, "a noncurrent version cannot be replaced");
    }
    const s3_features *features = NULL;
    PASS(s3_change_heed(job, s3_probe(&job->caller, &features, err), err));
    PASS(s3_change_heed(job, s3_features_check(features, job->guest->offline, err), err));

    attribute_list changes = plan->attributes;
    if (plan->needs_rehearsal) {
        PASS(s3_change_read(job, object, plan, err));
        changes = job->guest->rewind(job->guest->self, plan->stream);
        s3_download_skip_to(object, 0);
    }
    SCOPED(http_fields) attributes = {0};
    PASS(s3_attributes_fetch(object, features, changes, &attributes, err));

    s3_upload_plan how = {.key = job->key, .attributes = &attributes, .size = plan->new_size};
    const s3_condition *condition = NULL;
    PASS(choose_upload(job, features, &how, &condition, err));
    AUTO(char) if_match = s3_condition_for(condition, object->etag);
    how.if_match = SABOTAGED("compare-and-swap") ? NULL : if_match;

    free(job->old_etag);
    job->old_etag = string_copy(object->etag);
    job->tried_to_write = true;
    const status result = upload_new_content(job, object, plan, &how, err);
    job->outcome = ITEM_REPLACED;
    PASS(result == ST_OK ? ST_OK : explain_failure(job, result, err));
    CRASH_POINT("s3:replaced");
    return ST_OK;
}

static status send_delete(s3_object *job, const char *version, const char *if_match,
                          s3_reply *reply, error *err)
{
    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "if-match", if_match);
    const s3_request request = {
        .method = "DELETE",
        .key = job->key,
        .query = S3_QUERY("versionId", version),
        .headers = &headers,
        .commits = true,
    };
    const status result = s3_send(&job->caller, &request, reply, err);

    /* That is also what a second try is told, after a first whose reply was lost. */
    return result == ST_NOT_FOUND ? ST_OK : result;
}

static status check_unchanged(s3_object *job, const s3_download *object, error *err)
{
    SCOPED(s3_download) now = {.caller = &job->caller, .key = job->key, .version = object->version};
    PASS(s3_download_open(&now, 1, err));
    return text_equal(now.etag, object->etag) ? ST_OK
                                              : FAIL(err, ST_CONFLICT, "someone else wrote it");
}

/* Few stores honour If-Match on a DELETE, so what can be overwritten is checked just before. */
static status delete_if_unchanged(s3_object *job, const s3_download *object, const char *version,
                                  error *err)
{
    SCOPED(s3_reply) reply = {0};
    PASS(check_unchanged(job, object, err));
    status result = send_delete(job, version, version == NULL ? object->etag : NULL, &reply, err);
    if (result == ST_CONFLICT || s3_is_unsupported(&reply)) {
        PASS(check_unchanged(job, object, err));
        result = send_delete(job, version, NULL, &reply, err);
    }
    PASS(result);

    if (version != NULL || !text_equal(s3_header(&reply, "x-amz-delete-marker"), "true")) {
        return ST_OK;
    }

    /* It predates the bucket's versioning and had no id, so it has only been covered up. */
    AUTO(char) marker = string_copy(s3_header(&reply, "x-amz-version-id"));
    PASS(send_delete(job, "null", NULL, &reply, err));
    return marker != NULL ? send_delete(job, marker, NULL, &reply, err) : ST_OK;
}

status s3_change_delete(s3_object *job, const s3_download *object, error *err)
{
    const char *version =
        object->version != NULL ? object->version : s3_header(&object->first, "x-amz-version-id");
    const bool is_immutable = version != NULL && !text_equal(version, "null");

    SCOPED(s3_reply) reply = {0};
    job->tried_to_write = true;
    job->outcome = ITEM_DELETED;
    const status result = is_immutable ? send_delete(job, version, NULL, &reply, err)
                                       : delete_if_unchanged(job, object, version, err);
    TRY(result, err, "delete");
    return ST_OK;
}
