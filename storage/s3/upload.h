/* Writes one object, by a single PUT or in parts. Nothing is visible before the commit. */
#pragma once

#include "storage/s3/request.h"
#include "storage/source.h"

/* Everything in it is borrowed for the life of the upload. */
typedef struct {
    const char *key;
    const http_fields *attributes; /* headers for the new object; may be NULL */
    const char *if_match;          /* may be NULL */

    /* Exact; or with is_estimate, a guess or SIZE_UNKNOWN. */
    uint64_t size;
    bool is_estimate;

    /* In parts, however small. It is also in parts if it outgrows a buffer. */
    bool multipart;

    /* Holds each PUT's bytes in memory, to send them with a checksum and again after a fault. */
    bool buffered;
} s3_upload_plan;

typedef struct s3_upload s3_upload;

/* Sends nothing yet. A plan with an estimate must be buffered. */
NEVER_NULL s3_upload *s3_upload_new(s3_caller *caller, const s3_upload_plan *plan);

/* Aborts a multipart upload that was not committed, which may wait. */
void s3_upload_free(s3_upload *upload);
DEFINE_AUTO(s3_upload, s3_upload_free)

status s3_upload_write(s3_upload *upload, span bytes, error *err);

/* Asks the caller's proceed, and commits. After a failure the object may have been written. */
status s3_upload_commit(s3_upload *upload, s3_reply *reply, error *err);
