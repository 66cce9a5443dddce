/* Lenzeye: a master key over each user's keys in PostgreSQL, and their objects in S3. */
#pragma once

#include "kms/profile.h"

extern const profile LENZEYE_PROFILE;
