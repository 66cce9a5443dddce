/*
 * Some stores accept attributes at the start of a multipart upload and then drop them, as Ceph 16
 * does with tags and locks. Such uploads are rare and long, so each is tried on a scratch object.
 */
#pragma once

#include "storage/s3/probe.h"

/* ST_FAILED, naming the attribute, unless a multipart upload would keep them all. */
status s3_rehearse_multipart(s3_caller *caller, const s3_features *features,
                             const http_fields *attributes, error *err);
