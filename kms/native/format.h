/* keyturn's object format: a 21-byte header, then Tink's AES-GCM-HKDF stream. See docs/formats.md.
 */
#pragma once

#include "kms/format.h"

extern const format NATIVE_FORMAT;
