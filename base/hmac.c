#include "base/hmac.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>

#include "base/memory.h"

void hmac_state_clear(hmac_state *state)
{
    EVP_MAC_CTX_free(TAKE(state->context));
}

static EVP_MAC_CTX *context_new(void)
{
    EVP_MAC *algorithm = EVP_MAC_fetch(NULL, OSSL_MAC_NAME_HMAC, NULL);
    EVP_MAC_CTX *context = algorithm != NULL ? EVP_MAC_CTX_new(algorithm) : NULL;
    EVP_MAC_free(algorithm);

    char digest[] = OSSL_DIGEST_NAME_SHA2_256;
    const OSSL_PARAM choice[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest, 0),
        OSSL_PARAM_construct_end(),
    };
    if (context != NULL && EVP_MAC_CTX_set_params(context, choice) != 1) {
        EVP_MAC_CTX_free(TAKE(context));
    }
    return context;
}

bool hmac_run(hmac_state *state, span key, span first, span second, uint8_t out[HMAC_SIZE])
{
    if (state->context == NULL) {
        state->context = context_new();
    }

    /* Given NULL for a key, OpenSSL would use the last one again. */
    const uint8_t *key_bytes = key.size > 0 ? key.data : (const uint8_t *)"";
    size_t size = 0;
    return state->context != NULL && EVP_MAC_init(state->context, key_bytes, key.size, NULL) == 1 &&
           EVP_MAC_update(state->context, first.data, first.size) == 1 &&
           EVP_MAC_update(state->context, second.data, second.size) == 1 &&
           EVP_MAC_final(state->context, out, &size, HMAC_SIZE) == 1 && size == HMAC_SIZE;
}
