#include "storage/s3/object.h"

#include "storage/s3/change.h"
#include "storage/s3/list.h"
#include "storage/s3/metadata.h"
#include "storage/s3/pager.h"

void s3_object_clear(s3_object *job)
{
    free(TAKE(job->key));
    free(TAKE(job->old_etag));
    free(TAKE(job->unsettled));
}

/*
 * A version that was listed as current is read by its id too. If it has been overwritten since, it
 * is a noncurrent one that no listing has shown, and a scan must not miss it.
 */
static const char *version_to_read(const item *subject)
{
    const s3_detail *detail = subject->detail;
    const bool wants_newest = subject->outcome == ITEM_CONFLICT && subject->note == NULL;
    return detail == NULL || detail->version[0] == '\0' || wants_newest ? NULL : detail->version;
}

static size_t size_to_fetch(const s3_object *job)
{
    const item *subject = job->subject;
    if (subject->detail != NULL && subject->size == 0) {
        return 0;
    }
    const bool is_worth_all = !job->guest->heads_only && subject->size <= S3_SMALL_SIZE;
    return MAX_OF(visitor_head_size(job->guest), is_worth_all ? S3_SMALL_SIZE : 0);
}

/*
 * A gateway that tidies a name such as a//b answers "no such key" for an object that is there. So
 * one that was listed counts as gone only once it is no longer listed.
 */
static status confirm_gone(const s3_download *object, error *err)
{
    const char *version = object->version;
    bool listed = false;
    TRY(version != NULL ? s3_is_version_listed(object->caller, object->key, version, &listed, err)
                        : s3_is_listed(object->caller, object->key, &listed, err),
        err, "check that it is gone");
    if (!listed) {
        return FAIL(err, ST_NOT_FOUND, "there is no such object");
    }
    /* Without an id of its own, it may have been deleted and written anew. */
    const bool may_be_new = version == NULL || text_equal(version, "null");
    return FAIL(err, may_be_new ? ST_CONFLICT : ST_FAILED,
                "the store lists it, but says that it is not there");
}

static status open_object(s3_object *job, s3_download *object, error *err)
{
    const status result = s3_download_open(object, size_to_fetch(job), err);
    if (text_equal(s3_fault(&object->first), "InvalidObjectState")) {
        const s3_detail *detail = job->subject->detail;
        const char *place = xml_get(object->first.xml, "AccessTier");
        place = place != NULL ? place : xml_get(object->first.xml, "StorageClass");
        place = place != NULL || detail == NULL ? place : detail->storage_class;
        return FAIL(err, ST_FAILED, "archived in %s",
                    place != NULL && place[0] != '\0' ? place : "cold storage");
    }
    if (result == ST_NOT_FOUND && job->subject->detail != NULL && !job->tried_to_write) {
        return confirm_gone(object, err);
    }
    TRY(result, err, "read");
    return ST_OK;
}

static status carry_out(s3_object *job, s3_download *object, const item_plan *plan, error *err)
{
    job->outcome = ITEM_LEFT;
    if (plan->action == PLAN_LEAVE) {
        return ST_OK;
    }
    if (plan->action == PLAN_DELETE) {
        return s3_change_delete(job, object, err);
    }
    const status result = plan->action == PLAN_READ ? s3_change_read(job, object, plan, err)
                                                    : s3_change_replace(job, object, plan, err);
    job->guest->release(job->guest->self, plan->stream);
    return result;
}

static status show(s3_object *job, s3_download *object, error *err)
{
    const visitor *guest = job->guest;
    span start = buf_span(&object->first.http.body);
    const span head = span_take(&start, visitor_head_size(guest));
    item_plan plan = {0};
    PASS(s3_change_heed(job, guest->look(guest->self, job->subject, head, &plan, err), err));
    return carry_out(job, object, &plan, err);
}

status s3_object_try(s3_object *job, error *err)
{
    job->tries++;
    SCOPED(s3_download) object = {
        .caller = &job->caller,
        .key = job->key,
        .version = version_to_read(job->subject),
    };
    PASS(open_object(job, &object, err));

    if (job->unsettled_count > 0 && !text_equal(object.etag, job->old_etag)) {
        return s3_change_settle(job, FAIL(err, ST_RETRY, "its ETag keeps changing"), err);
    }
    job->in_doubt = job->in_doubt && object.version != NULL;
    if (http_loop_result(job->caller.loop, err) != ST_OK) {
        return ST_STOPPED;
    }

    SCOPED(s3_metadata) metadata = s3_metadata_of(&object.first);
    job->subject->size = object.size;
    job->subject->attributes = s3_metadata_list(&metadata);
    const status result = show(job, &object, err);
    job->subject->attributes = (attribute_list){0};
    return result;
}
