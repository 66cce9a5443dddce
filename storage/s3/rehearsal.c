#include "storage/s3/rehearsal.h"

#include "storage/s3/attributes.h"
#include "storage/s3/scratch.h"

static status refuse(const char *what, error *err)
{
    return FAIL(err, ST_FAILED, "cannot keep its %s: the store drops that from a multipart upload",
                what);
}

/* A real lock would keep the scratch object for good. A store that heeds locks refuses this one. */
static status try_lock(s3_scratch *scratch, error *err)
{
    SCOPED(http_fields) lock = {0};
    http_fields_add(&lock, "x-amz-object-lock-mode", "GOVERNANCE");
    http_fields_add(&lock, "x-amz-object-lock-retain-until-date", "2000-01-01T00:00:00Z");
    const status result = s3_scratch_write(scratch, true, NULL, &lock, err);
    if (result == ST_OK) {
        return refuse("retention and legal hold", err);
    }
    return result == ST_FAILED ? ST_OK : result;
}

/* Leaves out what would stop the scratch object from being read or removed. */
static void choose_harmless(const http_fields *attributes, http_fields *harmless)
{
    for (size_t i = 0; i < attributes->count; i++) {
        const http_field *field = &attributes->at[i];
        const bool archives =
            text_equal(field->name, "x-amz-storage-class") &&
            (text_equal(field->value, "GLACIER") || text_equal(field->value, "DEEP_ARCHIVE"));
        if (!archives && !text_starts_with(field->name, "x-amz-object-lock-")) {
            http_fields_add(harmless, field->name, field->value);
        }
    }
}

static status rehearse(s3_scratch *scratch, const s3_features *features,
                       const http_fields *attributes, error *err)
{
    if (s3_attributes_lock(attributes)) {
        PASS(try_lock(scratch, err));
    }
    SCOPED(http_fields) sent = {0};
    choose_harmless(attributes, &sent);
    TRY(s3_scratch_write(scratch, true, NULL, &sent, err), err, "rehearse a multipart upload");

    SCOPED(s3_download) object = {.caller = scratch->caller, .key = buf_text(&scratch->key)};
    SCOPED(http_fields) kept = {0};
    TRY(s3_download_open(&object, 1, err), err, "rehearse a multipart upload");
    PASS(s3_attributes_fetch(&object, features, (attribute_list){0}, &kept, err));
    for (size_t i = 0; i < sent.count; i++) {
        if (!text_equal(http_fields_get(&kept, sent.at[i].name), sent.at[i].value)) {
            return refuse(sent.at[i].name, err);
        }
    }
    return ST_OK;
}

status s3_rehearse_multipart(s3_caller *caller, const s3_features *features,
                             const http_fields *attributes, error *err)
{
    s3_caller aside = {.store = caller->store, .loop = caller->loop, .gave_up = caller->gave_up};
    SCOPED(s3_scratch) scratch = {.caller = &aside};
    const status result = rehearse(&scratch, features, attributes, err);
    caller->gave_up = aside.gave_up;

    /* These would be taken for news of the real object. */
    return result == ST_NOT_FOUND || result == ST_CONFLICT ? ST_RETRY : result;
}
