/* ascetic-ddd's event store: a master key, KEKs for each tenant, and DEKs for each stream. */
#pragma once

#include "kms/profile.h"

extern const profile ASCETIC_PROFILE;
