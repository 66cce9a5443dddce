/* Unkey's vault: DEKs in keyring/ on disk or in a bucket, and values in MySQL. */
#pragma once

#include "kms/profile.h"

extern const profile UNKEY_PROFILE;
