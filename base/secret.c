#include "base/secret.h"

#include <jansson.h>
#include <malloc.h>
#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "base/encoding.h"

enum {
    ARENA_MIN_SIZE = 32 << 10,
    ARENA_MAX_SIZE = 1 << 20,
};

/* The largest power of two that may be locked. */
static size_t arena_size(void)
{
    struct rlimit limit = {0};
    (void)getrlimit(RLIMIT_MEMLOCK, &limit);

    size_t size = ARENA_MAX_SIZE;
    while (size > ARENA_MIN_SIZE && size > limit.rlim_cur) {
        size /= 2;
    }
    return size;
}

static void wipe_and_free(void *memory)
{
    if (memory != NULL) {
        OPENSSL_cleanse(memory, malloc_usable_size(memory));
    }
    free(memory);
}

void secret_protect_process(void)
{
    /* A limit of zero does not stop a core_pattern that pipes to a program; the flag does. */
    const struct rlimit none = {0, 0};
    (void)setrlimit(RLIMIT_CORE, &none);
    (void)prctl(PR_SET_DUMPABLE, 0);
    (void)CRYPTO_secure_malloc_init(arena_size(), KEY_SIZE);

    /* Keys and tokens travel to and from their providers as JSON. */
    json_set_alloc_funcs(malloc, wipe_and_free);
}

secret *secret_new(void)
{
    secret *key = OPENSSL_secure_zalloc(sizeof *key);
    if (key == NULL) {
        key = OPENSSL_zalloc(sizeof *key);
    }
    if (key == NULL) {
        abort();
    }
    return key;
}

secret *secret_copy(const secret *key)
{
    secret *copy = secret_new();
    *copy = *key;
    return copy;
}

void secret_free(secret *key)
{
    OPENSSL_secure_clear_free(key, sizeof *key);
}

status secret_generate(secret **key, error *err)
{
    AUTO(secret) fresh = secret_new();
    if (RAND_priv_bytes(fresh->bytes, KEY_SIZE) != 1) {
        return FAIL(err, ST_FAILED, "OpenSSL cannot generate a key");
    }
    *key = TAKE(fresh);
    return ST_OK;
}

status random_fill(void *bytes, size_t size, error *err)
{
    if (RAND_bytes_ex(NULL, bytes, size, 0) != 1) {
        return FAIL(err, ST_FAILED, "OpenSSL cannot generate random bytes");
    }
    return ST_OK;
}

status nonce_draw(nonce_supply *supply, uint8_t *out, size_t size, error *err)
{
    if (size > sizeof supply->bytes) {
        return random_fill(out, size, err);
    }
    if (size > supply->left) {
        PASS(random_fill(supply->bytes, sizeof supply->bytes, err));
        supply->left = sizeof supply->bytes;
    }
    supply->left -= size;
    memcpy(out, supply->bytes + supply->left, size);
    return ST_OK;
}

status random_hex(size_t size, buf *out, error *err)
{
    SCOPED(buf) bytes = {0};
    PASS(random_fill(buf_extend(&bytes, size), size, err));
    hex_encode(buf_span(&bytes), out);
    return ST_OK;
}
