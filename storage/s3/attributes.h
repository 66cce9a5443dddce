/* What an overwrite would drop unless it is sent again: headers, metadata, tags, ACL and locks. */
#pragma once

#include "storage/attribute.h"
#include "storage/s3/download.h"
#include "storage/s3/probe.h"

/* Appends the headers that carry an open object's over, with changes to its metadata. ST_FAILED
 * says what cannot be kept. */
status s3_attributes_fetch(const s3_download *object, const s3_features *features,
                           attribute_list changes, http_fields *attributes, error *err);

/*
 * ST_RETRY if the object's headers or metadata are no longer those it was opened with, which
 * If-Match would not notice; ST_CONFLICT if its bytes are not.
 */
status s3_attributes_recheck(const s3_download *object, error *err);

/* Whether they set a retention or a legal hold, which S3 takes only with a checksum. */
bool s3_attributes_lock(const http_fields *attributes);
