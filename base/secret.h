/* Memory for keys: locked where the limit allows, left out of core dumps, and wiped when freed. */
#pragma once

#include "base/buf.h"
#include "base/memory.h"

enum {
    KEY_SIZE = 32
};

/* One 256-bit key. */
typedef struct {
    uint8_t bytes[KEY_SIZE];
} secret;

/*
 * Turns core dumps off, sets up the locked arena, and has Jansson wipe whatever it frees. Call
 * once, before any thread starts.
 */
void secret_protect_process(void);

/* A key of zeros. Keys that do not fit in the locked arena are still wiped. */
NEVER_NULL secret *secret_new(void);
NEVER_NULL secret *secret_copy(const secret *key);
void secret_free(secret *key);
DEFINE_AUTO(secret, secret_free)

status secret_generate(secret **key, error *err);

static inline span secret_span(const secret *key)
{
    return span_of(key->bytes, sizeof key->bytes);
}

/* Random bytes for ids, salts and nonces. */
status random_fill(void *bytes, size_t size, error *err);

/* Appends size random bytes as hex. */
status random_hex(size_t size, buf *out, error *err);

/*
 * Random bytes that will be public, such as nonces, fetched many at a time. Start from {0}. One
 * thread each; never copy one, since both would give the same bytes.
 */
typedef struct {
    uint8_t bytes[1024];
    size_t left;
} nonce_supply;

status nonce_draw(nonce_supply *supply, uint8_t *out, size_t size, error *err);
