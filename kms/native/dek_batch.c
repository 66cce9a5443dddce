#include "kms/native/kek_transit.h"

dek_batch dek_batch_of(size_t count)
{
    return (dek_batch){memory_new(count, sizeof(dek_slot)), count};
}

void dek_batch_clear(dek_batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        secret_free(batch->at[i].material);
        buf_clear(&batch->at[i].wrapped);
    }
    free(batch->at);
    *batch = (dek_batch){0};
}

/* Opens or wraps the slots whose KEK is in the key database. */
static status run_here(bool wraps, dek_batch *batch, error *err)
{
    AUTO(gcm) cipher = gcm_new();
    SCOPED(buf) scratch = {0};
    for (size_t i = 0; i < batch->count; i++) {
        dek_slot *slot = &batch->at[i];
        const kek *parent = wraps ? slot->to : slot->from;
        if (parent == NULL || parent->home.section != NULL || slot->fault != DEK_SOUND) {
            continue;
        }
        if (parent->material == NULL) {
            slot->fault = DEK_KEK_DAMAGED;
            continue;
        }

        const span context = context_of_dek(&scratch, slot->tenant, key_id_span(&slot->id));
        if (wraps) {
            PASS(gcm_wrap_key(cipher, parent->material, context, slot->material, &slot->wrapped,
                              err));
            continue;
        }
        const status result = gcm_unwrap_key(cipher, parent->material, context, slot->old_wrapped,
                                             &slot->material, err);
        slot->fault = result == ST_CORRUPT ? DEK_DAMAGED : DEK_SOUND;
        PASS(result == ST_CORRUPT ? ST_OK : result);
    }
    return ST_OK;
}

status dek_batch_open(native_keyring *ring, pg *txn, dek_batch *batch, error *err)
{
    PASS(run_here(false, batch, err));
    return transit_deks_run(ring, txn, TRANSIT_DECRYPT, batch, err);
}

status dek_batch_wrap(native_keyring *ring, pg *txn, dek_batch *batch, error *err)
{
    for (size_t i = 0; i < batch->count; i++) {
        if (batch->at[i].to == NULL) {
            batch->at[i].fault = DEK_KEK_DAMAGED;
        }
    }
    PASS(run_here(true, batch, err));
    return transit_deks_run(ring, txn, TRANSIT_ENCRYPT, batch, err);
}

status dek_batch_rewrap(native_keyring *ring, pg *txn, dek_batch *batch, error *err)
{
    for (size_t i = 0; i < batch->count; i++) {
        if (batch->at[i].from == NULL) {
            batch->at[i].fault = DEK_KEK_DAMAGED;
        }
    }
    PASS(transit_deks_run(ring, txn, TRANSIT_REWRAP, batch, err));
    PASS(dek_batch_open(ring, txn, batch, err));
    return dek_batch_wrap(ring, txn, batch, err);
}

status dek_slot_check(const dek_slot *slot, error *err)
{
    static const char RESTORE_ROW[] = "restore its row from a backup of the key database";

    const kek *parent = slot->from != NULL ? slot->from : slot->to;
    if (slot->fault == DEK_KEK_DAMAGED && parent != NULL && parent->lost_root != NULL) {
        return kek_require_open(parent, err);
    }
    switch (slot->fault) {
    case DEK_SOUND:
        return ST_OK;
    case DEK_DAMAGED:
        return FAIL_HINT(err, ST_CORRUPT, RESTORE_ROW, "is damaged in the key database");
    case DEK_KEK_DAMAGED:
        return FAIL_HINT(err, ST_CORRUPT, RESTORE_ROW,
                         "the KEK of the tenant \"%s\" is damaged in the key database",
                         slot->tenant);
    case DEK_KEK_GONE:
        break;
    }
    return FAIL_HINT(err, ST_NOT_FOUND,
                     "a key database from before a shred or `rotate kek` names KEKs that no longer "
                     "exist; else look at the key and its min_decryption_version in Transit",
                     "the KEK of the tenant \"%s\" is gone from Transit", slot->tenant);
}
