#include "storage/s3/config.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/aws/profile.h"
#include "base/clock.h"
#include "storage/prefix.h"

#define LOWER_CASE_AND_DIGITS "abcdefghijklmnopqrstuvwxyz0123456789"

enum {
    TRANSFERS_MAX = 1024,
    PART_MIN_SIZE = 5 << 20,
    BUCKET_MAX_SIZE = 255,
    HOST_LABEL_MAX_SIZE = 63,
};

typedef enum {
    ADDRESSING_AUTO,
    ADDRESSING_PATH,
    ADDRESSING_VIRTUAL,
} addressing;

const char *const S3_SETTINGS[] = {
    "bucket",    "prefix",    "endpoint", "region",          "addressing",          "ca_file",
    "profile",   "transfers", "timeout",  "connect_timeout", "multipart_threshold", "part_size",
    "keep_acls", NULL,
};

static bool is_made_of(const char *text, const char *letters, size_t max_size)
{
    return text[strspn(text, letters)] == '\0' && strlen(text) <= max_size;
}

static status read_bucket(const settings *section, s3_config *config, error *err)
{
    PASS(settings_require(section, "bucket", &config->bucket, err));
    if (config->bucket[0] == '.' ||
        !is_made_of(config->bucket, LOWER_CASE_AND_DIGITS "ABCDEFGHIJKLMNOPQRSTUVWXYZ.-_",
                    BUCKET_MAX_SIZE)) {
        settings_blame(section, "bucket", err, "that is not the name of a bucket");
        error_hint(err, "write the bare name, without s3:// or a path; a path goes in \"prefix\"");
        return ST_USAGE;
    }
    return prefix_read(section, &config->prefix, err);
}

static status read_timeout(const settings *section, const char *key, int64_t *value_us, error *err)
{
    PASS(settings_duration(section, key, value_us, err));
    if (*value_us == 0 || *value_us > HOUR_US) {
        return SETTINGS_FAIL(section, key, err, "%s must be from 1ms to 1h", key);
    }
    return ST_OK;
}

static status read_limits(const settings *section, s3_config *config, error *err)
{
    config->transfers = 64;
    config->connect_timeout_us = 5 * SECOND_US;
    config->timeout_us = 30 * SECOND_US;
    config->multipart_threshold = S3_PUT_MAX_SIZE;
    config->part_size = 8 << 20;

    PASS(settings_number(section, "transfers", 1, TRANSFERS_MAX, &config->transfers, err));
    PASS(read_timeout(section, "connect_timeout", &config->connect_timeout_us, err));
    PASS(read_timeout(section, "timeout", &config->timeout_us, err));
    PASS(settings_bytes(section, "multipart_threshold", 1, S3_PUT_MAX_SIZE,
                        &config->multipart_threshold, err));
    return settings_bytes(section, "part_size", PART_MIN_SIZE, S3_PUT_MAX_SIZE, &config->part_size,
                          err);
}

static status read_region(const settings *section, const aws_profile *profile, s3_config *config,
                          error *err)
{
    config->region = string_copy(settings_get(section, "region", aws_region(profile)));
    if (!aws_region_is_valid(config->region)) {
        settings_blame(section, "region", err, "\"%s\" is not the name of a region",
                       config->region);
        error_hint(err, "set \"region\" or AWS_REGION to a name such as eu-west-1");
        return ST_USAGE;
    }
    return ST_OK;
}

static status read_ca_file(const settings *section, const aws_profile *profile, s3_config *config,
                           error *err)
{
    const char *path = settings_get(section, "ca_file", NULL);
    config->ca_file = path != NULL
                          ? settings_resolve(section, path)
                          : string_copy(aws_setting(profile, "AWS_CA_BUNDLE", "ca_bundle"));
    if (path != NULL && access(config->ca_file, R_OK) != 0) {
        return SETTINGS_FAIL(section, "ca_file", err, "cannot read %s: %m", config->ca_file);
    }
    return ST_OK;
}

static status place_bucket(const settings *section, bool is_aws, s3_config *config, error *err)
{
    static const char *const STYLES[] = {"auto", "path", "virtual", NULL};

    size_t style = ADDRESSING_AUTO;
    PASS(settings_choice(section, "addressing", STYLES, &style, err));

    /* A certificate's wildcard does not cover a name with a dot. */
    const char *bucket = config->bucket;
    const bool is_label = is_made_of(bucket, LOWER_CASE_AND_DIGITS "-", HOST_LABEL_MAX_SIZE);
    if (style == ADDRESSING_PATH || (style == ADDRESSING_AUTO && !(is_aws && is_label))) {
        config->bucket_path = string_format("/%s", bucket);
        return ST_OK;
    }

    AUTO(char) host = string_format("%s.%s", bucket, config->origin.host);
    const bool is_address = config->origin.host[0] == '[' ||
                            is_made_of(config->origin.host, "0123456789.:", URL_HOST_SIZE);
    if (is_address || !is_made_of(bucket, LOWER_CASE_AND_DIGITS "-.", HOST_LABEL_MAX_SIZE)) {
        settings_blame(section, "addressing", err, "%s is not a host name", host);
        error_hint(err, "set addressing = path");
        return ST_USAGE;
    }
    (void)snprintf(config->origin.host, sizeof config->origin.host, "%s", host);
    config->bucket_path = string_copy("");
    return ST_OK;
}

static status read_endpoint(const settings *section, const aws_profile *profile, s3_config *config,
                            error *err)
{
    const char *own = settings_get(section, "endpoint", NULL);
    const char *url = own != NULL ? own : aws_custom_endpoint(profile, "s3");
    SCOPED(buf) place = {0};
    error cause = {0};
    if (url == NULL) {
        config->origin = aws_default_endpoint("s3", config->region);
        buf_append_text(&place, "s3:/");
    } else if (url_origin_parse(url, &config->origin, &cause) == ST_OK) {
        url_origin_format(&config->origin, &place);
    } else {
        settings_blame(section, "endpoint", err, "the endpoint%s %s",
                       own != NULL ? "" : " from AWS_ENDPOINT_URL or the profile", cause.message);
        error_hint(err, "write it like https://s3.example.com or http://127.0.0.1:7480");
        return ST_USAGE;
    }
    config->location = string_format("%s/%s/%s", buf_text(&place), config->bucket, config->prefix);
    return place_bucket(section, url == NULL, config, err);
}

status s3_config_read(const settings *section, s3_config *config, error *err)
{
    PASS(read_bucket(section, config, err));
    PASS(read_limits(section, config, err));
    config->keeps_acls = true;
    PASS(settings_flag(section, "keep_acls", &config->keeps_acls, err));

    SCOPED(aws_profile) profile = {0};
    error cause = {0};
    config->profile = settings_get(section, "profile", NULL);
    if (aws_profile_load(config->profile, &profile, &cause) != ST_OK) {
        settings_blame(section, "profile", err, "%s", cause.message);
        error_hint(err, "check \"profile\" or AWS_PROFILE against ~/.aws/config");
        return ST_USAGE;
    }
    PASS(read_region(section, &profile, config, err));
    PASS(read_ca_file(section, &profile, config, err));
    return read_endpoint(section, &profile, config, err);
}

void s3_config_clear(s3_config *config)
{
    free(config->region);
    free(config->ca_file);
    free(config->location);
    free(config->bucket_path);
    *config = (s3_config){0};
}

char *s3_item_key(const s3_config *config, const char *tenant, const char *name)
{
    AUTO(char) prefix = prefix_expand(config->prefix, tenant);
    return string_format("%s%s", prefix, name);
}

char *s3_reserved_key(const s3_config *config, const char *name)
{
    AUTO(char) folder = prefix_folder(config->prefix);
    return string_format("%s" RESERVED_START "%s", folder, name);
}
