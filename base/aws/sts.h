/* Roles from AWS's token service. Blocking and statuses are as in roles.h. */
#pragma once

#include "base/aws/credentials.h"
#include "base/aws/profile.h"

/* Trades the token in a file, which is read anew each time. */
status aws_sts_web_identity(const aws_profile *profile, const char *region, aws_credentials *keys,
                            error *err);

/* Takes on the profile's role_arn, as signer. */
status aws_sts_assume_role(const aws_profile *profile, const char *region,
                           const aws_credentials *signer, aws_credentials *keys, error *err);
