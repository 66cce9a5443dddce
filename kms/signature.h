/* Ed25519, from OpenSSL. A private key is its 32-byte seed. */
#pragma once

#include "base/secret.h"

enum {
    PUBLIC_KEY_SIZE = 32,
    SIGNATURE_SIZE = 64,
    PUBLIC_KEYS_MAX = 100,
};

typedef struct {
    uint8_t bytes[PUBLIC_KEY_SIZE];
} public_key;

status signature_public_key(const secret *seed, public_key *out, error *err);

/* Appends the signature. */
status signature_make(const secret *seed, span message, buf *out, error *err);

/* ST_CORRUPT if it is not that key's signature of that message. */
status signature_check(const public_key *key, span message, span signature, error *err);

/* As the PEM that `openssl pkey -pubout` writes. Reading is ST_USAGE for anything else. */
status public_key_to_pem(const public_key *key, buf *out, error *err);
status public_key_from_pem(span pem, public_key *key, error *err);

/* An installation's keys: the one that signs now, then those that went with a lost root. */
typedef struct {
    public_key at[PUBLIC_KEYS_MAX];
    size_t count;
} public_keys;

bool public_keys_contain(const public_keys *keys, const public_key *key);

/* Appends a key unless it is there. ST_REFUSED past the limit. */
status public_keys_add(public_keys *keys, const public_key *key, error *err);

/* ST_CORRUPT unless one of them made the signature. */
status public_keys_check(const public_keys *keys, span message, span signature, error *err);

/* As one PEM block after another. */
status public_keys_to_pem(const public_keys *keys, buf *out, error *err);
status public_keys_from_pem(span pem, public_keys *keys, error *err);
