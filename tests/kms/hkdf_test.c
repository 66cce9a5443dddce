#include "kms/hkdf.h"

#include <openssl/core_names.h>
#include <openssl/kdf.h>
#include <openssl/params.h>

#include "tests/support/check.h"

static bool derive_with_openssl(secret *key, buf *salt, buf *info, secret *out)
{
    EVP_KDF *algorithm = EVP_KDF_fetch(NULL, OSSL_KDF_NAME_HKDF, NULL);
    EVP_KDF_CTX *kdf = EVP_KDF_CTX_new(algorithm);
    char digest[] = OSSL_DIGEST_NAME_SHA2_256;
    const OSSL_PARAM inputs[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, digest, 0),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, key->bytes, KEY_SIZE),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_SALT, salt->data, salt->size),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, info->data, info->size),
        OSSL_PARAM_construct_end(),
    };
    const bool derived = EVP_KDF_derive(kdf, out->bytes, KEY_SIZE, inputs) == 1;
    EVP_KDF_CTX_free(kdf);
    EVP_KDF_free(algorithm);
    return derived;
}

static void agrees_with_openssl_for_every_size_of_salt_and_info(void)
{
    AUTO(hkdf) kdf = hkdf_new();
    for (size_t sizes = 0; sizes < (size_t)70 * 150; sizes++) {
        SCOPED(buf) salt = {0};
        SCOPED(buf) info = {0};
        secret key;
        secret ours;
        secret theirs;
        REQUIRE_OK(random_fill(key.bytes, KEY_SIZE, ERR));
        REQUIRE_OK(random_fill(buf_extend(&salt, sizes % 70), sizes % 70, ERR));
        REQUIRE_OK(random_fill(buf_extend(&info, sizes / 70), sizes / 70, ERR));

        REQUIRE_OK(hkdf_derive(kdf, &key, buf_span(&salt), buf_span(&info), &ours, ERR));
        REQUIRE(derive_with_openssl(&key, &salt, &info, &theirs));
        REQUIRE(span_equal(secret_span(&ours), secret_span(&theirs)));
    }
}

TESTS(TEST(agrees_with_openssl_for_every_size_of_salt_and_info))
