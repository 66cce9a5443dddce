/* Cloudstic's backup repositories and their key slots. See docs/profile-cloudstic.md. */
#pragma once

#include "kms/profile.h"

extern const profile CLOUDSTIC_PROFILE;
