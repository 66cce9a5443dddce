/*
 * Reads one object. Opening fetches only its start, so a large one costs little unless it is read
 * on. The rest is a stream that picks up where it was after a broken connection.
 */
#pragma once

#include "storage/s3/request.h"

/* Set the first group and leave the rest zero. */
typedef struct {
    s3_caller *caller;
    const char *key;
    const char *version; /* NULL for the current one */

    s3_reply first; /* its headers and first bytes, or the fault */
    const char *etag;
    uint64_t size;

    uint64_t offset;
    http_call *rest;
} s3_download;

void s3_download_clear(s3_download *object);

/* Fetches the first size bytes, or all if there are fewer. Pass 0 for one listed as empty. */
status s3_download_open(s3_download *object, size_t size, error *err);

/* As a reader's read, from the first byte. ST_CONFLICT if the object has changed meanwhile. */
status s3_download_read(s3_download *object, span *bytes, bool *last, error *err);

/* Has the next read start at offset. */
void s3_download_skip_to(s3_download *object, uint64_t offset);
