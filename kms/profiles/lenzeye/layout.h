/*
 * How an installation lays out its objects. Lenzeye's description leaves this open and no object
 * says it, so the operator does, and nothing has a default.
 */
#pragma once

#include "base/buf.h"
#include "base/settings.h"

#define LENZEYE_KEY_FIELD "lenzeye-key-version"

/* Objects are told apart by where their HMAC is, and each kind has its own counter mode. */
typedef enum {
    HMAC_IN_TRAILER,
    HMAC_IN_METADATA,
    HMAC_PLACE_COUNT,
} hmac_place;

typedef enum {
    COUNTER_FROM_IV,   /* the IV is the first counter block */
    COUNTER_FROM_ZERO, /* the IV's first 8 bytes, then the block's number */
} counter_mode;

typedef enum {
    HMAC_AS_HEX,
    HMAC_AS_BASE64,
    HMAC_AS_BASE64URL,
} hmac_encoding;

/* The words of the config, by the enums above. Each list ends with NULL. */
extern const char *const HMAC_PLACE_NAMES[];
extern const char *const COUNTER_MODE_NAMES[];

typedef struct {
    bool is_used;
    counter_mode counter;

    /* An object whose plaintext is known; tenant is NULL if none is named. */
    char *sample_tenant;
    const char *sample_name;
    buf sample_digest;
} object_kind;

/* Start from {0}, in which no kind is used: keys can be managed, but no object read. */
typedef struct {
    object_kind kinds[HMAC_PLACE_COUNT];
    char *hmac_field; /* in lower case */
    hmac_encoding encoding;
} lenzeye_layout;

status lenzeye_layout_read(const settings *section, lenzeye_layout *layout, error *err);
void lenzeye_layout_clear(lenzeye_layout *layout);

/* Appends bytes as text. */
void hmac_encode(hmac_encoding encoding, span bytes, buf *out);
