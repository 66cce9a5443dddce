#include "kms/hkdf.h"

#include "base/hmac.h"

struct hkdf {
    hmac_state hmac;
};

hkdf *hkdf_new(void)
{
    return memory_new(1, sizeof(hkdf));
}

void hkdf_free(hkdf *kdf)
{
    hmac_state_clear(&kdf->hmac);
    free(kdf);
}

status hkdf_derive(hkdf *kdf, const secret *key, span salt, span info, secret *out, error *err)
{
    static const uint8_t NO_SALT[KEY_SIZE] = {0};
    static const uint8_t FIRST_BLOCK = 1;

    salt = salt.size > 0 ? salt : span_of(NO_SALT, sizeof NO_SALT);
    if (!hmac_run(&kdf->hmac, salt, secret_span(key), NO_SPAN, out->bytes) ||
        !hmac_run(&kdf->hmac, secret_span(out), info, span_of(&FIRST_BLOCK, 1), out->bytes)) {
        return FAIL(err, ST_FAILED, "OpenSSL cannot run HKDF-SHA256");
    }
    return ST_OK;
}
