#include "kms/profiles/cloudstic/sealer.h"

#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <stdio.h>

#include "base/encoding.h"
#include "kms/hkdf.h"

#define ENCRYPTION_INFO "cloudstic-backup-v1"
#define DEDUP_INFO "cloudstic-dedup-mac-v1"

/* Only a lack of memory fails a hash, and an empty text would be taken for a name. */
static cs_digest digest_text(const uint8_t *hash)
{
    if (hash == NULL) {
        abort();
    }
    SCOPED(buf) hex = {0};
    cs_digest digest;
    hex_encode(span_of(hash, SHA256_DIGEST_LENGTH), &hex);
    (void)snprintf(digest.text, sizeof digest.text, "%s", buf_text(&hex));
    return digest;
}

cs_digest cs_digest_of(span bytes)
{
    uint8_t hash[SHA256_DIGEST_LENGTH];
    return digest_text(SHA256(bytes.data, bytes.size, hash));
}

cs_digest cs_chunk_digest(const cs_sealer *sealer, span content)
{
    uint8_t hash[SHA256_DIGEST_LENGTH];
    return digest_text(
        HMAC(EVP_sha256(), sealer->dedup->bytes, KEY_SIZE, content.data, content.size, hash, NULL));
}

bool cs_is_sealed(span head)
{
    return head.size >= CS_OVERHEAD && head.data[0] == CS_SEALED_MARK;
}

static status derive(const secret *parent, const char *info, secret **key, error *err)
{
    AUTO(hkdf) kdf = hkdf_new();
    *key = secret_new();
    return hkdf_derive(kdf, parent, NO_SPAN, span_of_text(info), *key, err);
}

status cs_cipher_set_master(gcm *cipher, const secret *master, error *err)
{
    AUTO(secret) key = NULL;
    PASS(derive(master, ENCRYPTION_INFO, &key, err));
    return gcm_set_key(cipher, key, err);
}

status cs_seal(gcm *cipher, span plain, buf *out, error *err)
{
    uint8_t *mark = buf_extend(out, CS_OVERHEAD + plain.size);
    uint8_t *nonce = mark + 1;
    *mark = CS_SEALED_MARK;
    PASS(random_fill(nonce, GCM_NONCE_SIZE, err));
    return gcm_seal(cipher, nonce, NO_SPAN, plain, nonce + GCM_NONCE_SIZE, err);
}

status cs_open(gcm *cipher, span sealed, buf *out, error *err)
{
    if (!cs_is_sealed(sealed)) {
        return FAIL(err, ST_CORRUPT, "is not encrypted");
    }
    const size_t before = out->size;
    uint8_t *plain = buf_extend(out, sealed.size - CS_OVERHEAD);
    span_take(&sealed, 1);
    const span nonce = span_take(&sealed, GCM_NONCE_SIZE);
    const status result = gcm_open(cipher, nonce.data, NO_SPAN, sealed, plain, err);
    if (result != ST_OK) {
        buf_truncate(out, before);
    }
    return result;
}

status cs_sealer_new(const secret *master, cs_sealer **out, error *err)
{
    AUTO(secret) key = NULL;
    AUTO(cs_sealer) sealer = memory_new(1, sizeof *sealer);
    sealer->cipher = gcm_new();
    PASS(derive(master, ENCRYPTION_INFO, &key, err));
    PASS(derive(key, DEDUP_INFO, &sealer->dedup, err));
    PASS(gcm_set_key(sealer->cipher, key, err));
    *out = TAKE(sealer);
    return ST_OK;
}

void cs_sealer_free(cs_sealer *sealer)
{
    if (sealer->dedup != NULL) {
        secret_free(sealer->dedup);
    }
    gcm_free(sealer->cipher);
    free(sealer);
}
