/* HMAC-SHA256 on a context that is kept, since OpenSSL takes longer to make one than to run it. */
#pragma once

#include <openssl/types.h>

#include "base/buf.h"
#include "base/error.h"

enum {
    HMAC_SIZE = 32
};

/* Belongs to one thread at a time. Start from {0}. */
typedef struct {
    EVP_MAC_CTX *context;
} hmac_state;

void hmac_state_clear(hmac_state *state);

/* Of first followed by second. out may be the key itself. False if OpenSSL fails. */
MUST_USE bool hmac_run(hmac_state *state, span key, span first, span second,
                       uint8_t out[HMAC_SIZE]);
