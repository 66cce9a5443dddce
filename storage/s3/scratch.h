/* A throwaway object beside the tenants' prefixes, for finding out what the store does. */
#pragma once

#include "storage/s3/request.h"

/* Set caller and leave the rest zero. key may be set too, to one that starts no other key. */
typedef struct {
    s3_caller *caller;
    buf key;
    char *etag; /* from the last write that succeeded */
    bool is_versioned;
    s3_reply reply; /* to the last write */
} s3_scratch;

/* Appends a new random key, or start of keys, in the place that is kept for scratch objects. */
status s3_scratch_name(const s3_config *config, buf *out, error *err);

/* Removes the object with all its versions, as far as the store allows. */
void s3_scratch_clear(s3_scratch *scratch);

/* Writes content that it has never had. if_match and attributes may be NULL. */
status s3_scratch_write(s3_scratch *scratch, bool multipart, const char *if_match,
                        const http_fields *attributes, error *err);

status s3_scratch_delete(s3_scratch *scratch, error *err);
