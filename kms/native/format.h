/* keyturn's object format: a 21-byte header, then Tink's AES-GCM-HKDF stream. See docs/formats.md.
 */
#pragma once

#include "kms/format.h"

extern const format NATIVE_FORMAT;

/* For keys that clients keep. Its magic differs, and is authenticated: neither opens the other's.
 */
extern const format WRAPPED_KEY_FORMAT;
