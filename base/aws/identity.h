/*
 * Credentials as the AWS tools find them, kept fresh. In order: the environment's keys, its web
 * identity, the profile, the container's role, the instance's role. The first of these that is set
 * up is the only one tried, so a fault never turns into acting as someone else. Thread-safe.
 */
#pragma once

#include "base/aws/credentials.h"
#include "base/memory.h"

typedef struct aws_identity aws_identity;

/* Touches nothing yet. profile may be NULL; naming one passes over the environment. */
NEVER_NULL aws_identity *aws_identity_new(const char *profile, const char *region);
void aws_identity_free(aws_identity *identity);
DEFINE_AUTO(aws_identity, aws_identity_free)

/*
 * Replaces keys with current ones; blocks if it has to fetch them. ST_USAGE if there are none,
 * ST_RETRY if their service is away. While a renewal fails, the old ones serve until they expire.
 */
status aws_identity_get(aws_identity *identity, aws_credentials *keys, error *err);

/* Has them looked up again soon, because a service has called them expired. */
void aws_identity_doubt(aws_identity *identity);
