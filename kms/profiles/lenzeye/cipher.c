#include "kms/profiles/lenzeye/cipher.h"

#include <limits.h>
#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <string.h>

struct ctr_hmac {
    EVP_CIPHER_CTX *ctr;
    EVP_MAC_CTX *mac;
};

ctr_hmac *ctr_hmac_new(void)
{
    ctr_hmac *cipher = memory_new(1, sizeof *cipher);
    EVP_MAC *hmac = EVP_MAC_fetch(NULL, OSSL_MAC_NAME_HMAC, NULL);
    cipher->ctr = EVP_CIPHER_CTX_new();
    cipher->mac = hmac != NULL ? EVP_MAC_CTX_new(hmac) : NULL;
    EVP_MAC_free(hmac);
    return cipher;
}

void ctr_hmac_free(ctr_hmac *cipher)
{
    EVP_CIPHER_CTX_free(cipher->ctr);
    EVP_MAC_CTX_free(cipher->mac);
    free(cipher);
}

static status require(bool has_worked, error *err)
{
    return has_worked ? ST_OK : FAIL(err, ST_FAILED, "OpenSSL cannot run AES-CTR with HMAC-SHA256");
}

status ctr_hmac_begin(ctr_hmac *cipher, const secret *key, const uint8_t *iv, counter_mode counter,
                      error *err)
{
    uint8_t first_block[CTR_IV_SIZE] = {0};
    memcpy(first_block, iv, counter == COUNTER_FROM_IV ? CTR_IV_SIZE : CTR_NONCE_SIZE);

    char digest[] = OSSL_DIGEST_NAME_SHA2_256;
    const OSSL_PARAM choice[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest, 0),
        OSSL_PARAM_construct_end(),
    };
    PASS(require(cipher->ctr != NULL && cipher->mac != NULL, err));
    PASS(require(
        EVP_EncryptInit_ex2(cipher->ctr, EVP_aes_256_ctr(), key->bytes, first_block, NULL) == 1,
        err));
    PASS(require(EVP_MAC_init(cipher->mac, key->bytes, KEY_SIZE, choice) == 1, err));
    return require(EVP_MAC_update(cipher->mac, iv, CTR_IV_SIZE) == 1, err);
}

static status apply_keystream(ctr_hmac *cipher, span in, buf *out, error *err)
{
    while (in.size > 0) {
        const span piece = span_take(&in, INT_MAX);
        uint8_t *place = buf_extend(out, piece.size);
        int size = 0;
        PASS(require(EVP_EncryptUpdate(cipher->ctr, place, &size, piece.data, (int)piece.size) == 1,
                     err));
    }
    return ST_OK;
}

status ctr_hmac_encrypt(ctr_hmac *cipher, span plain, buf *out, error *err)
{
    PASS(apply_keystream(cipher, plain, out, err));
    const uint8_t *sealed = buf_span(out).data + out->size - plain.size;
    return require(EVP_MAC_update(cipher->mac, sealed, plain.size) == 1, err);
}

status ctr_hmac_decrypt(ctr_hmac *cipher, span sealed, buf *out, error *err)
{
    PASS(require(EVP_MAC_update(cipher->mac, sealed.data, sealed.size) == 1, err));
    return apply_keystream(cipher, sealed, out, err);
}

status ctr_hmac_finish(ctr_hmac *cipher, uint8_t *hmac, error *err)
{
    size_t size = 0;
    return require(EVP_MAC_final(cipher->mac, hmac, &size, CTR_HMAC_SIZE) == 1, err);
}
