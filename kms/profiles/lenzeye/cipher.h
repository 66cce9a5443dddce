/* AES-256-CTR with HMAC-SHA256 over the IV and the ciphertext, under one key. One thread each. */
#pragma once

#include "base/secret.h"
#include "kms/profiles/lenzeye/layout.h"

enum {
    CTR_IV_SIZE = 16,
    CTR_NONCE_SIZE = 8, /* the part of the IV that both counter modes use */
    CTR_HMAC_SIZE = 32,
};

typedef struct ctr_hmac ctr_hmac;

NEVER_NULL ctr_hmac *ctr_hmac_new(void);
void ctr_hmac_free(ctr_hmac *cipher);

status ctr_hmac_begin(ctr_hmac *cipher, const secret *key, const uint8_t *iv, counter_mode counter,
                      error *err);

/* Both append to out. */
status ctr_hmac_encrypt(ctr_hmac *cipher, span plain, buf *out, error *err);
status ctr_hmac_decrypt(ctr_hmac *cipher, span sealed, buf *out, error *err);

/* Writes CTR_HMAC_SIZE bytes. The counter mode has no part in them. */
status ctr_hmac_finish(ctr_hmac *cipher, uint8_t *hmac, error *err);
