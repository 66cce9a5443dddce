#include "kms/signature.h"

#include <limits.h>
#include <openssl/evp.h>
#include <openssl/pem.h>
#include <string.h>

DEFINE_AUTO(EVP_PKEY, EVP_PKEY_free)
DEFINE_AUTO(EVP_MD_CTX, EVP_MD_CTX_free)
DEFINE_AUTO(BIO, BIO_free)

static status library_fault(error *err)
{
    return FAIL(err, ST_FAILED, "OpenSSL cannot run Ed25519");
}

static EVP_PKEY *load_private(const secret *seed)
{
    return EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, seed->bytes, KEY_SIZE);
}

static EVP_PKEY *load_public(const public_key *key)
{
    return EVP_PKEY_new_raw_public_key(EVP_PKEY_ED25519, NULL, key->bytes, PUBLIC_KEY_SIZE);
}

static bool extract_public(const EVP_PKEY *pair, public_key *out)
{
    size_t size = PUBLIC_KEY_SIZE;
    return pair != NULL && EVP_PKEY_get_id(pair) == EVP_PKEY_ED25519 &&
           EVP_PKEY_get_raw_public_key(pair, out->bytes, &size) == 1;
}

status signature_public_key(const secret *seed, public_key *out, error *err)
{
    AUTO(EVP_PKEY) pair = load_private(seed);
    return extract_public(pair, out) ? ST_OK : library_fault(err);
}

status signature_make(const secret *seed, span message, buf *out, error *err)
{
    AUTO(EVP_PKEY) pair = load_private(seed);
    AUTO(EVP_MD_CTX) context = EVP_MD_CTX_new();
    size_t size = SIGNATURE_SIZE;
    if (pair == NULL || context == NULL ||
        EVP_DigestSignInit(context, NULL, NULL, NULL, pair) != 1 ||
        EVP_DigestSign(context, buf_extend(out, size), &size, message.data, message.size) != 1) {
        return library_fault(err);
    }
    return ST_OK;
}

status signature_check(const public_key *key, span message, span signature, error *err)
{
    AUTO(EVP_PKEY) loaded = load_public(key);
    AUTO(EVP_MD_CTX) context = EVP_MD_CTX_new();
    if (loaded == NULL || context == NULL ||
        EVP_DigestVerifyInit(context, NULL, NULL, NULL, loaded) != 1) {
        return library_fault(err);
    }
    if (EVP_DigestVerify(context, signature.data, signature.size, message.data, message.size) !=
        1) {
        return FAIL(err, ST_CORRUPT,
                    "the signature does not match: it was altered, or signed with another key");
    }
    return ST_OK;
}

status public_key_to_pem(const public_key *key, buf *out, error *err)
{
    AUTO(EVP_PKEY) loaded = load_public(key);
    AUTO(BIO) memory = BIO_new(BIO_s_mem());
    if (loaded == NULL || memory == NULL || PEM_write_bio_PUBKEY(memory, loaded) != 1) {
        return library_fault(err);
    }
    char *text = NULL;
    const long size = BIO_get_mem_data(memory, &text);
    buf_append(out, span_of(text, (size_t)size));
    return ST_OK;
}

status public_key_from_pem(span pem, public_key *key, error *err)
{
    /* An empty password, so that a file that claims to be encrypted cannot make OpenSSL ask for
     * one. */
    char password[] = "";
    AUTO(BIO) memory = BIO_new_mem_buf(pem.data, (int)MIN_OF(pem.size, INT_MAX));
    AUTO(EVP_PKEY) loaded =
        memory != NULL ? PEM_read_bio_PUBKEY(memory, NULL, NULL, password) : NULL;
    if (!extract_public(loaded, key)) {
        return FAIL_HINT(err, ST_USAGE, "`keyturn receipt public-key` prints the installation's",
                         "it is not an Ed25519 public key in PEM");
    }
    return ST_OK;
}

bool public_keys_contain(const public_keys *keys, const public_key *key)
{
    for (size_t i = 0; i < keys->count; i++) {
        if (memcmp(keys->at[i].bytes, key->bytes, PUBLIC_KEY_SIZE) == 0) {
            return true;
        }
    }
    return false;
}

status public_keys_add(public_keys *keys, const public_key *key, error *err)
{
    if (public_keys_contain(keys, key)) {
        return ST_OK;
    }
    if (keys->count == PUBLIC_KEYS_MAX) {
        return FAIL(err, ST_REFUSED, "there are more than the limit of %d signing keys",
                    PUBLIC_KEYS_MAX);
    }
    keys->at[keys->count++] = *key;
    return ST_OK;
}

status public_keys_check(const public_keys *keys, span message, span signature, error *err)
{
    status result = FAIL(err, ST_CORRUPT, "there is no key to check the signature with");
    for (size_t i = 0; i < keys->count && result == ST_CORRUPT; i++) {
        result = signature_check(&keys->at[i], message, signature, err);
    }
    return result;
}

status public_keys_to_pem(const public_keys *keys, buf *out, error *err)
{
    for (size_t i = 0; i < keys->count; i++) {
        PASS(public_key_to_pem(&keys->at[i], out, err));
    }
    return ST_OK;
}

/* Moves to the start of the next block, or to the end. */
static bool find_block(span *rest)
{
    static const char BEGIN[] = "-----BEGIN PUBLIC KEY";

    const uint8_t *start =
        rest->size > 0 ? memmem(rest->data, rest->size, BEGIN, strlen(BEGIN)) : NULL;
    span_take(rest, start != NULL ? (size_t)(start - rest->data) : rest->size);
    return start != NULL;
}

status public_keys_from_pem(span pem, public_keys *keys, error *err)
{
    keys->count = 0;
    do {
        public_key key;
        PASS(public_key_from_pem(pem, &key, err));
        PASS(public_keys_add(keys, &key, err));
        find_block(&pem);
        span_take(&pem, 1);
    } while (find_block(&pem));
    return ST_OK;
}
