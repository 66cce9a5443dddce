#include "worker/http/tls.h"

#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "base/clock.h"
#include "base/text_file.h"

enum {
    PEM_MAX_SIZE = 1 << 20
};

struct tls_keys {
    atomic_size_t owners;
    gnutls_certificate_credentials_t credentials;
    gnutls_x509_trust_list_t trust; /* part of the credentials */
    int64_t expiry_us;
};

static void wipe_and_free(void *memory)
{
    if (memory != NULL) {
        explicit_bzero(memory, malloc_usable_size(memory));
    }
    free(memory);
}

/* GnuTLS copies each record's plaintext to the heap, and would free it as it is. */
static void have_gnutls_wipe(void)
{
    gnutls_free = wipe_and_free;
}

static gnutls_datum_t datum_of(const buf *text)
{
    return (gnutls_datum_t){(unsigned char *)buf_span(text).data, (unsigned)text->size};
}

static status read_expiry(tls_keys *keys, const char *path, error *err)
{
    gnutls_datum_t leaf = {0};
    gnutls_x509_crt_t parsed = NULL;
    const bool is_read = gnutls_certificate_get_crt_raw(keys->credentials, 0, 0, &leaf) == 0 &&
                         gnutls_x509_crt_init(&parsed) == 0 &&
                         gnutls_x509_crt_import(parsed, &leaf, GNUTLS_X509_FMT_DER) == 0;
    const int64_t expiry = is_read ? gnutls_x509_crt_get_expiration_time(parsed) : 0;
    gnutls_x509_crt_deinit(parsed);
    if (!is_read) {
        return FAIL(err, ST_USAGE, "%s holds no certificate", path);
    }
    keys->expiry_us = MIN_OF(expiry, INT64_MAX / SECOND_US) * SECOND_US;
    if (keys->expiry_us < clock_now_us()) {
        return FAIL_HINT(err, ST_USAGE, "renew it", "the certificate in %s expired at %s", path,
                         clock_format(keys->expiry_us).text);
    }
    return ST_OK;
}

static status load_identity(tls_keys *keys, const tls_files *files, error *err)
{
    SCOPED(buf) chain = {0};
    SCOPED(buf) key = {0};
    PASS(text_file_load(files->certificate, PEM_MAX_SIZE, &chain, err));
    PASS(text_file_load(files->key, PEM_MAX_SIZE, &key, err));

    const gnutls_datum_t chain_text = datum_of(&chain);
    const gnutls_datum_t key_text = datum_of(&key);
    const int code = gnutls_certificate_set_x509_key_mem2(keys->credentials, &chain_text, &key_text,
                                                          GNUTLS_X509_FMT_PEM, NULL, 0);
    if (code < 0) {
        return FAIL_HINT(err, ST_USAGE,
                         "both are PEM: the server's certificate and then its issuers', and that "
                         "certificate's key, with no passphrase",
                         "cannot use the certificate %s with the key %s: %s", files->certificate,
                         files->key, gnutls_strerror(code));
    }
    return read_expiry(keys, files->certificate, err);
}

static status load_trust(tls_keys *keys, const char *path, error *err)
{
    SCOPED(buf) bundle = {0};
    PASS(text_file_load(path, PEM_MAX_SIZE, &bundle, err));
    const gnutls_datum_t text = datum_of(&bundle);
    if (gnutls_certificate_set_x509_trust_mem(keys->credentials, &text, GNUTLS_X509_FMT_PEM) <= 0) {
        return FAIL_HINT(err, ST_USAGE, "give the trust domain's CA certificates, as PEM",
                         "%s holds no certificate, or a damaged one", path);
    }
    gnutls_certificate_get_trust_list(keys->credentials, &keys->trust);
    return ST_OK;
}

status tls_keys_load(const tls_files *files, tls_keys **out, error *err)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, have_gnutls_wipe);

    AUTO(tls_keys) keys = memory_new(1, sizeof *keys);
    keys->owners = 1;
    if (gnutls_certificate_allocate_credentials(&keys->credentials) != 0) {
        abort();
    }
    PASS(load_identity(keys, files, err));
    if (files->client_ca != NULL) {
        PASS(load_trust(keys, files->client_ca, err));
    }
    *out = TAKE(keys);
    return ST_OK;
}

tls_keys *tls_keys_share(tls_keys *keys)
{
    keys->owners++;
    return keys;
}

void tls_keys_free(tls_keys *keys)
{
    if (--keys->owners == 0) {
        gnutls_certificate_free_credentials(keys->credentials);
        free(keys);
    }
}

int64_t tls_keys_expiry_us(const tls_keys *keys)
{
    return keys->expiry_us;
}

bool tls_keys_apply(const tls_keys *keys, gnutls_session_t session)
{
    /* Not required, since a client may have a token. Each request judges what was shown. */
    gnutls_certificate_server_set_request(session, keys->trust != NULL ? GNUTLS_CERT_REQUEST
                                                                       : GNUTLS_CERT_IGNORE);
    return gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, keys->credentials) == 0;
}

gnutls_x509_trust_list_t tls_keys_trust(const tls_keys *keys)
{
    return keys->trust;
}
