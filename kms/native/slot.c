#include "kms/native/slot.h"

#include <inttypes.h>
#include <sodium.h>
#include <string.h>

#include "base/encoding.h"
#include "kms/hkdf.h"
#include "kms/native/internal.h"

enum {
    WRAPPED_SIZE = GCM_NONCE_SIZE + KEY_SIZE + GCM_TAG_SIZE,
    BOX_SIZE = crypto_box_SEALBYTES + WRAPPED_SIZE,
    LANE_MIN_KIB = 8,
};

/* The second choice of RFC 9106; and what a row of the database may ask of this process. */
static const password_cost NEW_COST = {.passes = 3, .memory_kib = 64 << 10, .lanes = 4};
static const password_cost MOST_COST = {.passes = 10, .memory_kib = 1 << 20, .lanes = 16};

const char *slot_kind_name(slot_kind kind)
{
    return kind == SLOT_KIND_PASSWORD ? "password" : "recovery";
}

bool slot_kind_parse(const char *name, slot_kind *kind)
{
    *kind = text_equal(name, "password") ? SLOT_KIND_PASSWORD : SLOT_KIND_RECOVERY;
    return text_equal(name, slot_kind_name(*kind));
}

const char *slot_kind_secret(slot_kind kind)
{
    return kind == SLOT_KIND_PASSWORD ? "password" : "recovery phrase";
}

static span id_span(const key_slot *slot)
{
    return span_of(slot->id, sizeof slot->id);
}

label slot_id_format(const key_slot *slot)
{
    SCOPED(buf) hex = {0};
    hex_encode(id_span(slot), &hex);

    label out = {{0}};
    memcpy(out.text, hex.data, hex.size);
    return out;
}

void slot_keys_clear(slot_keys *keys)
{
    secret_free(TAKE(keys->private_key));
    secret_free(TAKE(keys->sender_key));
}

void slot_parcel_clear(slot_parcel *parcel)
{
    buf_clear(&parcel->box);
    buf_clear(&parcel->voucher);
}

static status start_sodium(error *err)
{
    return sodium_init() >= 0 ? ST_OK : FAIL(err, ST_FAILED, "libsodium does not start");
}

static status check_cost(password_cost cost, error *err)
{
    if (cost.passes < 1 || cost.passes > MOST_COST.passes || cost.lanes < 1 ||
        cost.lanes > MOST_COST.lanes || cost.memory_kib < LANE_MIN_KIB * cost.lanes ||
        cost.memory_kib > MOST_COST.memory_kib) {
        return FAIL_HINT(err, ST_REFUSED, "keyturn did not write that; restore the slot's row",
                         "it asks Argon2 for %" PRIu32 " passes, %" PRIu32 " KiB and %" PRIu32
                         " lanes; the limits are 1 to %" PRIu32 ", %s and 1 to %" PRIu32,
                         cost.passes, cost.memory_kib, cost.lanes, MOST_COST.passes,
                         text_bytes((uint64_t)MOST_COST.memory_kib << 10).text, MOST_COST.lanes);
    }
    return ST_OK;
}

static status make_seed(const key_slot *slot, span secret_bytes, secret **seed, error *err)
{
    if (slot->kind == SLOT_KIND_PASSWORD) {
        PASS(check_cost(slot->cost, err));
        return password_derive(secret_bytes, id_span(slot), slot->cost, seed, err);
    }
    if (secret_bytes.size != KEY_SIZE) {
        return FAIL(err, ST_USAGE, "a recovery phrase spells %d bytes", KEY_SIZE);
    }
    *seed = secret_new();
    memcpy((*seed)->bytes, secret_bytes.data, KEY_SIZE);
    return ST_OK;
}

static status derive(const key_slot *slot, span secret_bytes, slot_keys *keys, uint8_t *public_half,
                     error *err)
{
    AUTO(secret) seed = NULL;
    AUTO(hkdf) kdf = hkdf_new();
    SCOPED(buf) info = {0};
    PASS(start_sodium(err));
    PASS(make_seed(slot, secret_bytes, &seed, err));

    *keys = (slot_keys){secret_new(), secret_new()};
    PASS(hkdf_derive(kdf, seed, NO_SPAN,
                     context_of(&info, "keyturn/1/slot-private", slot->tenant, id_span(slot)),
                     keys->private_key, err));
    PASS(hkdf_derive(kdf, seed, NO_SPAN,
                     context_of(&info, "keyturn/1/slot-sender", slot->tenant, id_span(slot)),
                     keys->sender_key, err));
    if (crypto_scalarmult_base(public_half, keys->private_key->bytes) != 0) {
        return FAIL(err, ST_FAILED, "libsodium cannot make a public key");
    }
    return ST_OK;
}

status slot_create(key_slot *slot, span secret_bytes, slot_keys *keys, error *err)
{
    slot->cost = slot->kind == SLOT_KIND_PASSWORD ? NEW_COST : (password_cost){0};
    PASS(random_fill(slot->id, sizeof slot->id, err));
    return derive(slot, secret_bytes, keys, slot->public_key, err);
}

status slot_unlock(const key_slot *slot, span secret_bytes, slot_keys *keys, error *err)
{
    SCOPED(slot_keys) derived = {0};
    uint8_t public_half[SLOT_PUBLIC_KEY_SIZE];
    PASS(derive(slot, secret_bytes, &derived, public_half, err));
    if (sodium_memcmp(public_half, slot->public_key, sizeof public_half) != 0) {
        return FAIL(err, ST_CORRUPT, "that is not its %s", slot_kind_secret(slot->kind));
    }
    *keys = (slot_keys){TAKE(derived.private_key), TAKE(derived.sender_key)};
    return ST_OK;
}

/* All that recovery relies on, so that a voucher that opens shows the slot to be in order. */
static span context_of_voucher(buf *out, const key_slot *slot, span box)
{
    context_of(out, "keyturn/1/slot", slot->tenant, id_span(slot));
    buf_append(out, span_of(slot->public_key, sizeof slot->public_key));
    buf_append(out, box);
    buf_append_u32(out, slot->cost.passes);
    buf_append_u32(out, slot->cost.memory_kib);
    buf_append_u32(out, slot->cost.lanes);
    buf_append_text(out, slot_kind_name(slot->kind));
    buf_append_byte(out, 0);
    buf_append_text(out, slot->name);
    return buf_span(out);
}

status slot_seal(const key_slot *slot, const secret *sender_key, int64_t kek_version,
                 const secret *kek_bytes, slot_parcel *parcel, error *err)
{
    AUTO(gcm) cipher = gcm_new();
    SCOPED(buf) context = {0};
    SCOPED(buf) wrapped = {0};
    PASS(start_sodium(err));
    PASS(gcm_wrap_key(cipher, sender_key, context_of_kek(&context, slot->tenant, kek_version),
                      kek_bytes, &wrapped, err));
    if (crypto_box_seal(buf_extend(&parcel->box, crypto_box_SEALBYTES + wrapped.size), wrapped.data,
                        wrapped.size, slot->public_key) != 0) {
        return FAIL(err, ST_FAILED, "libsodium cannot seal a box for the slot \"%s\"", slot->name);
    }
    return gcm_wrap_key(cipher, kek_bytes,
                        context_of_voucher(&context, slot, buf_span(&parcel->box)), sender_key,
                        &parcel->voucher, err);
}

status slot_vouch(const key_slot *slot, const secret *kek_bytes, span box, span voucher,
                  secret **sender_key, error *err)
{
    if (box.size != BOX_SIZE) {
        return FAIL(err, ST_CORRUPT, "it has no box for the KEK");
    }
    AUTO(gcm) cipher = gcm_new();
    SCOPED(buf) context = {0};
    return gcm_unwrap_key(cipher, kek_bytes, context_of_voucher(&context, slot, box), voucher,
                          sender_key, err);
}

status slot_open(const key_slot *slot, const slot_keys *keys, int64_t kek_version, span box,
                 secret **kek_bytes, error *err)
{
    uint8_t wrapped[WRAPPED_SIZE];
    PASS(start_sodium(err));
    if (box.size != BOX_SIZE || crypto_box_seal_open(wrapped, box.data, box.size, slot->public_key,
                                                     keys->private_key->bytes) != 0) {
        return FAIL(err, ST_CORRUPT, "its box is missing or damaged");
    }

    AUTO(gcm) cipher = gcm_new();
    SCOPED(buf) context = {0};
    const status result = gcm_unwrap_key(cipher, keys->sender_key,
                                         context_of_kek(&context, slot->tenant, kek_version),
                                         span_of(wrapped, sizeof wrapped), kek_bytes, err);
    if (result == ST_CORRUPT) {
        return FAIL(err, ST_CORRUPT, "its box was not sealed by keyturn for that KEK");
    }
    return result;
}
