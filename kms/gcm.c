#include "kms/gcm.h"

#include <limits.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <string.h>

enum {
    WRAPPED_KEY_SIZE = GCM_NONCE_SIZE + KEY_SIZE + GCM_TAG_SIZE
};

struct gcm {
    EVP_CIPHER_CTX *context; /* made with the first key */
    nonce_supply nonces;
};

gcm *gcm_new(void)
{
    return memory_new(1, sizeof(gcm));
}

void gcm_free(gcm *cipher)
{
    EVP_CIPHER_CTX_free(cipher->context);
    free(cipher);
}

static status library_fault(error *err)
{
    return FAIL(err, ST_FAILED, "OpenSSL cannot run AES-256-GCM");
}

status gcm_set_key(gcm *cipher, const secret *key, error *err)
{
    const EVP_CIPHER *algorithm = NULL;
    if (cipher->context == NULL) {
        cipher->context = EVP_CIPHER_CTX_new();
        algorithm = EVP_aes_256_gcm();
    }
    if (cipher->context == NULL ||
        EVP_CipherInit_ex2(cipher->context, algorithm, key->bytes, NULL, 1, NULL) != 1) {
        return library_fault(err);
    }
    return ST_OK;
}

static bool transform(gcm *cipher, int sealing, const uint8_t *nonce, span associated, span in,
                      uint8_t *out)
{
    EVP_CIPHER_CTX *context = cipher->context;
    int size = 0;
    if (in.size > INT_MAX || associated.size > INT_MAX ||
        EVP_CipherInit_ex2(context, NULL, NULL, nonce, sealing, NULL) != 1) {
        return false;
    }
    if (associated.size > 0 &&
        EVP_CipherUpdate(context, NULL, &size, associated.data, (int)associated.size) != 1) {
        return false;
    }
    return in.size == 0 || EVP_CipherUpdate(context, out, &size, in.data, (int)in.size) == 1;
}

status gcm_seal(gcm *cipher, const uint8_t *nonce, span associated, span plain, uint8_t *out,
                error *err)
{
    uint8_t *tag = out + plain.size;
    int size = 0;
    if (!transform(cipher, 1, nonce, associated, plain, out) ||
        EVP_CipherFinal_ex(cipher->context, tag, &size) != 1 ||
        EVP_CIPHER_CTX_ctrl(cipher->context, EVP_CTRL_AEAD_GET_TAG, GCM_TAG_SIZE, tag) != 1) {
        return library_fault(err);
    }
    return ST_OK;
}

status gcm_open(gcm *cipher, const uint8_t *nonce, span associated, span sealed, uint8_t *out,
                error *err)
{
    if (sealed.size < GCM_TAG_SIZE) {
        return FAIL(err, ST_CORRUPT, "is cut short");
    }
    const span body = span_take(&sealed, sealed.size - GCM_TAG_SIZE);
    uint8_t tag[GCM_TAG_SIZE];
    memcpy(tag, sealed.data, sizeof tag);

    if (!transform(cipher, 0, nonce, associated, body, out) ||
        EVP_CIPHER_CTX_ctrl(cipher->context, EVP_CTRL_AEAD_SET_TAG, GCM_TAG_SIZE, tag) != 1) {
        return library_fault(err);
    }
    int size = 0;
    if (EVP_CipherFinal_ex(cipher->context, out + body.size, &size) != 1) {
        return FAIL(err, ST_CORRUPT, "does not authenticate");
    }
    return ST_OK;
}

static status open_key(gcm *cipher, span context, span wrapped, secret **key, error *err)
{
    if (wrapped.size != WRAPPED_KEY_SIZE) {
        return FAIL(err, ST_CORRUPT, "is %zu bytes long, not %d", wrapped.size, WRAPPED_KEY_SIZE);
    }
    const span nonce = span_take(&wrapped, GCM_NONCE_SIZE);
    AUTO(secret) opened = secret_new();
    PASS(gcm_open(cipher, nonce.data, context, wrapped, opened->bytes, err));
    *key = TAKE(opened);
    return ST_OK;
}

status gcm_wrap_key(gcm *cipher, const secret *parent, span context, const secret *key, buf *out,
                    error *err)
{
    uint8_t wrapped[WRAPPED_KEY_SIZE];
    PASS(nonce_draw(&cipher->nonces, wrapped, GCM_NONCE_SIZE, err));
    PASS(gcm_set_key(cipher, parent, err));
    PASS(gcm_seal(cipher, wrapped, context, secret_span(key), wrapped + GCM_NONCE_SIZE, err));

    AUTO(secret) again = NULL;
    if (open_key(cipher, context, span_of(wrapped, sizeof wrapped), &again, err) != ST_OK ||
        CRYPTO_memcmp(again->bytes, key->bytes, KEY_SIZE) != 0) {
        return FAIL(err, ST_FAILED, "a key that was just wrapped does not open again");
    }
    buf_append(out, span_of(wrapped, sizeof wrapped));
    return ST_OK;
}

status gcm_unwrap_key(gcm *cipher, const secret *parent, span context, span wrapped, secret **key,
                      error *err)
{
    PASS(gcm_set_key(cipher, parent, err));
    return open_key(cipher, context, wrapped, key, err);
}
