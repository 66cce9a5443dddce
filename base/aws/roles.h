/*
 * Temporary credentials from the services that hand them out. Each call blocks its thread for a
 * few seconds at most. ST_RETRY if the service is away, ST_USAGE if it refuses.
 */
#pragma once

#include "base/aws/credentials.h"
#include "base/aws/profile.h"

/* Runs a profile's credential_process, and waits for as long as that takes. */
status aws_role_of_process(const char *command, aws_credentials *keys, error *err);

/* Whether the environment names a container's credential service, as ECS and EKS do. */
bool aws_is_in_container(void);
status aws_role_of_container(aws_credentials *keys, error *err);

/* Whether a container's token may go there: by TLS, to loopback, or to the ECS or EKS agent. */
bool aws_container_url_is_safe(const char *url);

/* From EC2's metadata service. ST_NOT_FOUND if that is turned off, is not there or has no role. */
status aws_role_of_instance(const aws_profile *profile, aws_credentials *keys, error *err);
