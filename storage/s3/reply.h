/*
 * What S3 answers, and what that means for the caller:
 *
 *   ST_RETRY      may pass
 *   ST_CONFLICT   the condition did not hold
 *   ST_NOT_FOUND  no such object, version or upload
 *   ST_USAGE      nothing will work with these settings or credentials
 *   ST_FAILED     this request is refused
 */
#pragma once

#include "base/http/call.h"
#include "base/xml.h"
#include "storage/s3/store.h"

/* Start from {0}. */
typedef struct {
    http_reply http;
    xml_node *xml; /* set for a fault or an expected document, if it parses */
} s3_reply;

void s3_reply_clear(s3_reply *reply);

const char *s3_header(const s3_reply *reply, const char *name);

/* The store's name for the fault, such as NoSuchKey; or "". */
const char *s3_fault(const s3_reply *reply);

bool s3_is_denied(const s3_reply *reply);

/* Whether the secret key is wrong, or something that was signed was changed on the way. */
bool s3_is_badly_signed(const s3_reply *reply);

/* Whether a conditional write was turned away because another overlapped it. */
bool s3_lost_race(const s3_reply *reply);

/* Whether the store says that it has no such feature. */
bool s3_is_unsupported(const s3_reply *reply);

/*
 * Judges a whole reply. With expects, a success must be a document whose root has a child of that
 * name: S3 sends 200 before it knows the result of slow work, and an error or nothing after it.
 */
status s3_reply_judge(s3_caller *caller, s3_reply *reply, const char *expects, error *err);
