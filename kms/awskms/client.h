/* Signed calls to AWS KMS. Thread-safe. */
#pragma once

#include "base/aws/identity.h"
#include "kms/root_remote.h"

/* Start from {0}. */
typedef struct {
    remote service;
    char *region;
    aws_identity *identity;
} kms_client;

/* Connects to nothing yet. The region in key, if that is an ARN, is the default. */
status kms_client_open(const settings *section, const char *key, kms_client *client, error *err);
void kms_client_clear(kms_client *client);

/*
 * ST_RETRY for what may pass, ST_CORRUPT for a ciphertext that is not the key's or the context's,
 * ST_NOT_FOUND if KMS says that there is no such key, and else ST_USAGE.
 */
status kms_call(const kms_client *client, const char *action, const json_t *body,
                remote_reply *reply, error *err);

/* The region in arn:PARTITION:kms:REGION:…, for the caller to free; NULL if it is no ARN. */
char *kms_region_of(const char *arn);
