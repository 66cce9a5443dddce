/* A root that is a symmetric key in AWS KMS. */
#pragma once

#include "kms/root.h"

extern const root_driver AWSKMS_ROOT;
