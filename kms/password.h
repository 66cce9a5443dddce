/* Passwords: the one spelling of each, and Argon2id. Errors never quote one. */
#pragma once

#include "base/secret.h"

enum {
    PASSWORD_MAX_SIZE = 1024,
    PASSWORD_MIN_LENGTH = 8,
};

typedef struct {
    uint32_t passes;
    uint32_t memory_kib;
    uint32_t lanes;
} password_cost;

/*
 * Appends a password as it is hashed: in Unicode's NFKC, without blanks at its ends. So it is the
 * same however a keyboard composes it or an editor saves it. ST_USAGE unless it is one line of
 * text.
 */
status password_normalise(span typed, buf *out, error *err);

/* ST_USAGE for a normalised password that is not fit to be chosen. */
status password_check_new(span password, error *err);

/* Argon2id, version 1.3. The caller has capped the cost. */
status password_derive(span password, span salt, password_cost cost, secret **key, error *err);
