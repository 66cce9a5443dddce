/* The settings that all AWS tools share: environment variables, and a profile in ~/.aws. */
#pragma once

#include "base/http/fields.h"
#include "base/http/url.h"

/* Start from {0}. */
typedef struct {
    char *name;
    http_fields values; /* a nested setting is named like s3.endpoint_url */
} aws_profile;

/*
 * Reads the profile of that name; if it is NULL, the one in AWS_PROFILE or else the default one.
 * ST_USAGE if a profile was named and is in neither the config nor the credentials file.
 */
status aws_profile_load(const char *name, aws_profile *profile, error *err);
void aws_profile_clear(aws_profile *profile);

/* An environment variable, or NULL if it is unset or empty. */
const char *aws_variable(const char *name);

/* The variable, unless that is NULL or unset; else the profile's value; else NULL. */
const char *aws_setting(const aws_profile *profile, const char *variable, const char *key);

/* us-east-1 if nothing names one. */
const char *aws_region(const aws_profile *profile);

/* Whether a region's name is safe to put in a host name and a signature. */
bool aws_region_is_valid(const char *region);

/* The endpoint that is set for a service such as "s3" or "kms", or for all; or NULL. */
const char *aws_custom_endpoint(const aws_profile *profile, const char *service);

/* Where AWS itself runs a service in a valid region. */
url_origin aws_default_endpoint(const char *service, const char *region);
