/* What ascetic-ddd seals, keys and events alike: `u32 big-endian version | nonce | ciphertext |
 * tag`. */
#pragma once

#include "kms/whole_format.h"

enum {
    VERSION_SIZE = 4
};

/* The version that such a value starts with; -1 if it is too short to have one. */
int64_t ascetic_version_of(span sealed);

/* For events, whose items have these two attributes. */
#define TYPE_COLUMN "stream_type"
#define ID_COLUMN "stream_id"
extern const whole_format ASCETIC_FORMAT;
