/* AES-256-GCM from OpenSSL, in a context that is worth keeping for many messages. One thread each.
 */
#pragma once

#include "base/secret.h"

enum {
    GCM_NONCE_SIZE = 12,
    GCM_TAG_SIZE = 16,
};

typedef struct gcm gcm;

NEVER_NULL gcm *gcm_new(void);
void gcm_free(gcm *cipher);
DEFINE_AUTO(gcm, gcm_free)

status gcm_set_key(gcm *cipher, const secret *key, error *err);

/* Writes plain.size + GCM_TAG_SIZE bytes. */
status gcm_seal(gcm *cipher, const uint8_t *nonce, span associated, span plain, uint8_t *out,
                error *err);

/* Writes sealed.size - GCM_TAG_SIZE bytes, which are garbage after ST_CORRUPT. */
status gcm_open(gcm *cipher, const uint8_t *nonce, span associated, span sealed, uint8_t *out,
                error *err);

/* Appends nonce, ciphertext and tag, having checked that they open again: it is the only copy. */
status gcm_wrap_key(gcm *cipher, const secret *parent, span context, const secret *key, buf *out,
                    error *err);

/* ST_CORRUPT for the wrong parent, the wrong context, or damage. */
status gcm_unwrap_key(gcm *cipher, const secret *parent, span context, span wrapped, secret **key,
                      error *err);
