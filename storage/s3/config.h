/* The settings of an S3 source, completed from the environment and the AWS profile. */
#pragma once

#include "base/http/url.h"
#include "base/settings.h"

enum {
    S3_KEY_MAX_SIZE = 1024,
    S3_PARTS_MAX = 10000,

    /* Objects up to this size move in one piece each way; larger ones are streamed. */
    S3_SMALL_SIZE = 128 * 1024,
};

#define S3_PUT_MAX_SIZE (INT64_C(5) << 30)

/* Borrows from the settings. Start from {0}. */
typedef struct {
    const char *bucket;
    const char *prefix;  /* a pattern for prefix_expand */
    const char *profile; /* NULL unless the settings name one */
    char *region;
    char *ca_file; /* may be NULL */
    char *location;

    /* With virtual-host addressing the origin names the bucket, and the path is empty. */
    url_origin origin;
    char *bucket_path;

    bool keeps_acls;
    int64_t transfers;
    int64_t connect_timeout_us;
    int64_t timeout_us;
    int64_t multipart_threshold;
    int64_t part_size;
} s3_config;

/* Ends with NULL. */
extern const char *const S3_SETTINGS[];

status s3_config_read(const settings *section, s3_config *config, error *err);
void s3_config_clear(s3_config *config);

/* New strings: the key of a tenant's item, and of an object of keyturn's own beside the tenants. */
NEVER_NULL char *s3_item_key(const s3_config *config, const char *tenant, const char *name);
NEVER_NULL char *s3_reserved_key(const s3_config *config, const char *name);
