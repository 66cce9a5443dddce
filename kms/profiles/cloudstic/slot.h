/*
 * A key slot: one wrapped copy of a master key. It is kept as the JSON object that Cloudstic
 * writes, with slot_type, label, wrapped_key and, for a password, kdf_params.
 */
#pragma once

#include "base/json.h"
#include "base/secret.h"
#include "base/text.h"

enum {
    CS_SLOT_MAX_SIZE = 64 << 10
};

typedef enum {
    SLOT_PLATFORM,
    SLOT_KMS_PLATFORM,
    SLOT_PASSWORD,
    SLOT_RECOVERY,
    SLOT_UNKNOWN,
} cs_slot_type;

/* A new object; or JSON's null, of the type SLOT_UNKNOWN, for what is no JSON object. */
json_t *cs_slot_parse(span text);

json_t *cs_slot_new(cs_slot_type type, const char *label_text, span wrapped);

cs_slot_type cs_slot_type_of(const json_t *slot);

/* Whether a platform key or a KMS key wraps it, which in keyturn is a root. */
bool cs_slot_takes_root(const json_t *slot);

/* TYPE-LABEL, which is its name under keys/. The caller frees it. */
NEVER_NULL char *cs_slot_name(const json_t *slot);

/* Appends the wrapped key. False if there is none. */
bool cs_slot_wrapped(const json_t *slot, buf *wrapped);

/* For any type but kms-platform. *master is left NULL if that key does not open it. */
status cs_slot_unwrap(const json_t *slot, const secret *key, secret **master, error *err);
status cs_slot_wrap(const secret *key, const secret *master, buf *wrapped, error *err);

/* The most that a slot may ask of Argon2, since whoever can write a slot chooses its cost. */
typedef struct {
    int64_t memory_bytes;
    int64_t passes;
} cs_cost;

/* The key of a password slot. ST_REFUSED if its kdf_params are unsound or cost too much. */
status cs_slot_derive(const json_t *slot, span password, cs_cost most, secret **key, error *err);

/* New kdf_params: those of the slot, with a fresh salt. */
status cs_slot_resalt(const json_t *slot, json_t **params, error *err);
