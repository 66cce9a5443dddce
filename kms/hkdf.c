#include "kms/hkdf.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>

struct hkdf {
    EVP_MAC_CTX *hmac; /* made on first use */
};

hkdf *hkdf_new(void)
{
    return memory_new(1, sizeof(hkdf));
}

void hkdf_free(hkdf *kdf)
{
    EVP_MAC_CTX_free(kdf->hmac);
    free(kdf);
}

static EVP_MAC_CTX *hmac_new(void)
{
    EVP_MAC *algorithm = EVP_MAC_fetch(NULL, OSSL_MAC_NAME_HMAC, NULL);
    EVP_MAC_CTX *hmac = algorithm != NULL ? EVP_MAC_CTX_new(algorithm) : NULL;
    EVP_MAC_free(algorithm);

    char digest[] = OSSL_DIGEST_NAME_SHA2_256;
    const OSSL_PARAM choice[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest, 0),
        OSSL_PARAM_construct_end(),
    };
    if (hmac != NULL && EVP_MAC_CTX_set_params(hmac, choice) != 1) {
        EVP_MAC_CTX_free(TAKE(hmac));
    }
    return hmac;
}

/* The key is taken in before anything is written, so it may be out itself. */
static bool hmac_run(EVP_MAC_CTX *hmac, span key, span first, span second, secret *out)
{
    size_t size = 0;
    return EVP_MAC_init(hmac, key.data, key.size, NULL) == 1 &&
           EVP_MAC_update(hmac, first.data, first.size) == 1 &&
           EVP_MAC_update(hmac, second.data, second.size) == 1 &&
           EVP_MAC_final(hmac, out->bytes, &size, KEY_SIZE) == 1 && size == KEY_SIZE;
}

status hkdf_derive(hkdf *kdf, const secret *key, span salt, span info, secret *out, error *err)
{
    static const uint8_t NO_SALT[KEY_SIZE] = {0};
    static const uint8_t FIRST_BLOCK = 1;

    if (kdf->hmac == NULL) {
        kdf->hmac = hmac_new();
    }
    salt = salt.size > 0 ? salt : span_of(NO_SALT, sizeof NO_SALT);
    if (kdf->hmac == NULL || !hmac_run(kdf->hmac, salt, secret_span(key), NO_SPAN, out) ||
        !hmac_run(kdf->hmac, secret_span(out), info, span_of(&FIRST_BLOCK, 1), out)) {
        return FAIL(err, ST_FAILED, "OpenSSL cannot run HKDF-SHA256");
    }
    return ST_OK;
}
