/*
 * HKDF-SHA256 (RFC 5869) for one key's worth of output, as two calls of OpenSSL's HMAC.
 *
 * OpenSSL 3.0's own HKDF looks its algorithms up on every call, which takes longer than encrypting
 * a small item. One thread each.
 */
#pragma once

#include "base/secret.h"

typedef struct hkdf hkdf;

NEVER_NULL hkdf *hkdf_new(void);
void hkdf_free(hkdf *kdf);
DEFINE_AUTO(hkdf, hkdf_free)

/* The salt and the info may be absent. */
status hkdf_derive(hkdf *kdf, const secret *key, span salt, span info, secret *out, error *err);
