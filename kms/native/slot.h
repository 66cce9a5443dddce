/*
 * A key slot's cryptography: a key pair that a password or a recovery phrase gives, and a box with
 * a KEK for it. docs/formats.md has the bytes. Nothing here touches a database.
 *
 * A sealed box needs only the public key, and says nothing of who sealed it. So the secret also
 * gives a sender key, which wraps the KEK inside the box, and a voucher keeps that key under the
 * KEK itself, bound to the slot. Whoever has a KEK can thus pass the slot on to the next one, and
 * nobody else can make a slot or a box.
 */
#pragma once

#include "base/tenant.h"
#include "base/text.h"
#include "kms/password.h"

enum {
    SLOT_ID_SIZE = 16,
    SLOT_PUBLIC_KEY_SIZE = 32,
    SLOTS_PER_TENANT_MAX = 16,
};

typedef enum {
    SLOT_KIND_PASSWORD,
    SLOT_KIND_RECOVERY,
} slot_kind;

const char *slot_kind_name(slot_kind kind);
bool slot_kind_parse(const char *name, slot_kind *kind);

/* "password" or "recovery phrase". */
const char *slot_kind_secret(slot_kind kind);

/* What is public of a slot. Borrows its texts. */
typedef struct {
    const char *tenant;
    const char *name;
    slot_kind kind;
    uint8_t id[SLOT_ID_SIZE]; /* random, and the salt too */
    uint8_t public_key[SLOT_PUBLIC_KEY_SIZE];
    password_cost cost; /* zeros for a recovery slot */
} key_slot;

/* As hex. */
label slot_id_format(const key_slot *slot);

/* What only the slot's secret gives. Start from {0}. */
typedef struct {
    secret *private_key;
    secret *sender_key;
} slot_keys;

void slot_keys_clear(slot_keys *keys);

/*
 * Here a secret is a normalised password, or the 32 bytes that a phrase spells. slot_create
 * completes a slot that has its tenant, name and kind. slot_unlock is ST_CORRUPT for the wrong
 * secret, and ST_REFUSED for a cost past the limits.
 */
status slot_create(key_slot *slot, span secret_bytes, slot_keys *keys, error *err);
status slot_unlock(const key_slot *slot, span secret_bytes, slot_keys *keys, error *err);

/* One KEK for one slot. Start from {0}. */
typedef struct {
    buf box;
    buf voucher;
} slot_parcel;

void slot_parcel_clear(slot_parcel *parcel);

/* Fills an empty parcel. */
status slot_seal(const key_slot *slot, const secret *sender_key, int64_t kek_version,
                 const secret *kek_bytes, slot_parcel *parcel, error *err);

/* Gives the sender key. ST_CORRUPT unless a holder of this KEK made this very slot and box. */
status slot_vouch(const key_slot *slot, const secret *kek_bytes, span box, span voucher,
                  secret **sender_key, error *err);

/* Gives the KEK. ST_CORRUPT unless a holder of the sender key sealed it, as that version. */
status slot_open(const key_slot *slot, const slot_keys *keys, int64_t kek_version, span box,
                 secret **kek_bytes, error *err);
