/*
 * What one master key does: it seals values as 0x01 | nonce | ciphertext | tag, and names chunks.
 * One thread each.
 */
#pragma once

#include "base/text.h"
#include "kms/gcm.h"

enum {
    CS_SEALED_MARK = 0x01,
    CS_OVERHEAD = 1 + GCM_NONCE_SIZE + GCM_TAG_SIZE,
    CS_OBJECT_MAX_SIZE = 256 << 20,
};

/* A SHA-256 or an HMAC, as hex. */
typedef struct {
    char text[65];
} cs_digest;

cs_digest cs_digest_of(span bytes);

/* Whether Cloudstic takes a value for sealed, judging by at least its first CS_OVERHEAD bytes. */
bool cs_is_sealed(span head);

/* Sets a cipher to the encryption key that is derived from a master key. */
status cs_cipher_set_master(gcm *cipher, const secret *master, error *err);

/* These append to out. Opening is ST_CORRUPT for the wrong key or for damage. */
status cs_seal(gcm *cipher, span plain, buf *out, error *err);
status cs_open(gcm *cipher, span sealed, buf *out, error *err);

typedef struct {
    gcm *cipher;
    secret *dedup;
} cs_sealer;

status cs_sealer_new(const secret *master, cs_sealer **out, error *err);
void cs_sealer_free(cs_sealer *sealer);
DEFINE_AUTO(cs_sealer, cs_sealer_free)

/* What follows "chunk/" in the name of a chunk with that content. */
cs_digest cs_chunk_digest(const cs_sealer *sealer, span content);
