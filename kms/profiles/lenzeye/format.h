/*
 * Lenzeye's objects: IV | AES-256-CTR ciphertext, with an HMAC after it or in the metadata, which
 * also names the key. A rewrite keeps the HMAC's place. See docs/profile-lenzeye.md.
 */
#pragma once

#include "kms/format.h"
#include "kms/profiles/lenzeye/layout.h"

typedef struct {
    format base;
    const lenzeye_layout *layout; /* borrowed */
} lenzeye_format;

/* It has no check_rewrite, which takes a sample from a source: see sample.h. */
lenzeye_format lenzeye_format_of(const lenzeye_layout *layout);

/* Where that object's HMAC is taken to be. */
hmac_place lenzeye_place_of(const lenzeye_layout *layout, attribute_list metadata);

/* Whether text can be a key_version: a SHA-256 in lower-case hex. */
bool lenzeye_is_key_version(const char *text);
