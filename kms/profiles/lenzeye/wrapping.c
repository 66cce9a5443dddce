#include "kms/profiles/lenzeye/wrapping.h"

#include <openssl/sha.h>

#include "base/encoding.h"
#include "kms/gcm.h"

static status name_key(const secret *key, buf *version, error *err)
{
    uint8_t digest[SHA256_DIGEST_LENGTH];
    if (SHA256(key->bytes, KEY_SIZE, digest) == NULL) {
        return FAIL(err, ST_FAILED, "OpenSSL cannot run SHA-256");
    }
    hex_encode(span_of(digest, sizeof digest), version);
    return ST_OK;
}

static status unwrap_one(gcm *cipher, const secret *master, stored_key *key, error *err)
{
    SCOPED(buf) wrapped = {0};
    if (!base64_decode(buf_span(&key->wrapped), &wrapped)) {
        return ST_OK;
    }
    AUTO(secret) opened = NULL;
    const status result = gcm_unwrap_key(cipher, master, NO_SPAN, buf_span(&wrapped), &opened, err);
    if (result != ST_OK) {
        return result == ST_CORRUPT ? ST_OK : result;
    }

    SCOPED(buf) version = {0};
    PASS(name_key(opened, &version, err));
    if (!text_equal(buf_text(&version), key->alias)) {
        return FAIL_HINT(err, ST_REFUSED, "this is not the layout of docs/profile-lenzeye.md",
                         "a key_version of %s is not the SHA-256 of its key", key->tenant);
    }
    key->material = TAKE(opened);
    return ST_OK;
}

status lenzeye_unwrap(key_store *store, const wrapper *master, stored_key *const *keys,
                      size_t count, error *err)
{
    (void)store;
    AUTO(gcm) cipher = gcm_new();
    for (size_t i = 0; i < count; i++) {
        PASS(unwrap_one(cipher, master->key, keys[i], err));
    }
    return ST_OK;
}

static status wrap_one(gcm *cipher, const secret *master, stored_key *key, error *err)
{
    SCOPED(buf) wrapped = {0};
    PASS(gcm_wrap_key(cipher, master, NO_SPAN, key->material, &wrapped, err));
    buf_truncate(&key->fresh, 0);
    base64_encode(buf_span(&wrapped), &key->fresh);
    if (key->replaces == NULL) {
        return ST_OK;
    }
    SCOPED(buf) version = {0};
    PASS(name_key(key->material, &version, err));
    free(key->alias);
    key->alias = string_copy(buf_text(&version));
    return ST_OK;
}

status lenzeye_wrap(key_store *store, const wrapper *master, stored_key *const *keys, size_t count,
                    error *err)
{
    (void)store;
    AUTO(gcm) cipher = gcm_new();
    for (size_t i = 0; i < count; i++) {
        PASS(wrap_one(cipher, master->key, keys[i], err));
    }
    return ST_OK;
}
