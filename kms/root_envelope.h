/*
 * What a provider's root stores: the provider's own ciphertext, after some facts that say which key
 * made it, and where. They are how a root is later seen to be destroyed.
 *
 *     "KTRE" | 0x01 | type, NUL | each fact, NUL | ciphertext
 */
#pragma once

#include "base/buf.h"

enum {
    ENVELOPE_MAX_FACTS = 8
};

/* Borrows from the bytes that it was read from. */
typedef struct {
    const char *facts[ENVELOPE_MAX_FACTS];
    span header; /* all that is before the ciphertext */
    span sealed;
} root_envelope;

/* Appends the header. A type of root always has the same number of facts. */
void envelope_begin(const char *type, const char *const *facts, size_t count, buf *out);

/* ST_CORRUPT unless a root of this type made it. */
status envelope_read(span wrapped, const char *type, size_t count, root_envelope *envelope,
                     error *err);

/* The same words for every provider. */
static inline status envelope_reject(error *err)
{
    return FAIL(err, ST_CORRUPT, "the wrapped key is damaged, or was made by another key");
}
