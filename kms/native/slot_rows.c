#include "kms/native/slot_rows.h"

#include <string.h>

#include "base/log.h"
#include "kms/native/slots.sql.h"

enum {
    COLUMN_TENANT,
    COLUMN_NAME,
    COLUMN_KIND,
    COLUMN_ID,
    COLUMN_PUBLIC_KEY,
    COLUMN_PASSES,
    COLUMN_MEMORY,
    COLUMN_LANES,
    COLUMN_BOX,
    COLUMN_VOUCHER,
    COLUMN_KEK,
};

static void copy_bytes(uint8_t *to, size_t size, span from)
{
    if (from.size == size) {
        memcpy(to, from.data, size);
    }
}

key_slot slot_from_row(const pg_rows *rows, size_t row)
{
    key_slot slot = {
        .tenant = pg_get_text(rows, row, COLUMN_TENANT),
        .name = pg_get_text(rows, row, COLUMN_NAME),
        .cost = {(uint32_t)pg_get_int(rows, row, COLUMN_PASSES),
                 (uint32_t)pg_get_int(rows, row, COLUMN_MEMORY),
                 (uint32_t)pg_get_int(rows, row, COLUMN_LANES)},
    };
    slot_kind_parse(pg_get_text(rows, row, COLUMN_KIND), &slot.kind);
    copy_bytes(slot.id, sizeof slot.id, pg_get_bytes(rows, row, COLUMN_ID));
    copy_bytes(slot.public_key, sizeof slot.public_key, pg_get_bytes(rows, row, COLUMN_PUBLIC_KEY));
    return slot;
}

void slot_row_clear(slot_row *found)
{
    secret_free(TAKE(found->parent.material));
}

status slot_row_open(native_keyring *ring, const pg_rows *rows, size_t row, slot_row *found,
                     error *err)
{
    AUTO(gcm) cipher = gcm_new();
    found->slot = slot_from_row(rows, row);
    found->box = pg_get_bytes(rows, row, COLUMN_BOX);
    found->voucher = pg_get_bytes(rows, row, COLUMN_VOUCHER);
    return kek_open(ring, cipher, rows, row, COLUMN_KEK, &found->parent, err);
}

status slot_row_vouch(const slot_row *found, secret **sender_key, error *err)
{
    if (found->parent.material == NULL) {
        return ST_OK;
    }
    const status result = slot_vouch(&found->slot, found->parent.material, found->box,
                                     found->voucher, sender_key, err);
    return result == ST_CORRUPT ? ST_OK : result;
}

box_batch box_batch_new(void)
{
    return (box_batch){
        .tenants = {.element = PG_TYPE_TEXT},
        .slots = {.element = PG_TYPE_BYTEA},
        .versions = {.element = PG_TYPE_INT8},
        .boxes = {.element = PG_TYPE_BYTEA},
        .vouchers = {.element = PG_TYPE_BYTEA},
    };
}

void box_batch_clear(box_batch *batch)
{
    pg_array_clear(&batch->tenants);
    pg_array_clear(&batch->slots);
    pg_array_clear(&batch->versions);
    pg_array_clear(&batch->boxes);
    pg_array_clear(&batch->vouchers);
}

void box_batch_add(box_batch *batch, const key_slot *slot, int64_t kek_version,
                   const slot_parcel *parcel)
{
    pg_array_add(&batch->tenants, pg_text(slot->tenant));
    pg_array_add(&batch->slots, pg_bytes(span_of(slot->id, sizeof slot->id)));
    pg_array_add(&batch->versions, pg_int(kek_version));
    pg_array_add(&batch->boxes, pg_bytes(buf_span(&parcel->box)));
    pg_array_add(&batch->vouchers, pg_bytes(buf_span(&parcel->voucher)));
}

status box_batch_insert(pg *txn, box_batch *batch, error *err)
{
    if (batch->tenants.count == 0) {
        return ST_OK;
    }
    return PG_QUERY(txn, SQL_SLOT_BOXES_INSERT, NULL, err, pg_list(&batch->tenants),
                    pg_list(&batch->slots), pg_list(&batch->versions), pg_list(&batch->boxes),
                    pg_list(&batch->vouchers));
}

void heir_list_clear(heir_list *heirs)
{
    for (size_t i = 0; i < heirs->count; i++) {
        secret_free(heirs->at[i].sender_key);
    }
    free(heirs->at);
    PQclear(heirs->rows);
    *heirs = (heir_list){0};
}

static status add_heir(native_keyring *ring, pg *txn, size_t row, heir_list *heirs, error *err)
{
    SCOPED(slot_row) found = {0};
    secret *sender_key = NULL;
    PASS(slot_row_open(ring, heirs->rows, row, &found, err));
    PASS(found.parent.home.section == NULL ? kek_require_open(&found.parent, err) : ST_OK);
    PASS(slot_row_vouch(&found, &sender_key, err));
    if (sender_key != NULL) {
        heirs->at[heirs->count++] = (heir){found.slot, sender_key};
        return ST_OK;
    }
    log_warning(
        "the key slot \"%s\" of the tenant \"%s\" is forged or damaged, and gets no new KEK",
        found.slot.name, found.slot.tenant);
    return PG_QUERY(txn, SQL_SLOT_UNTRUSTED_NOTE, NULL, err, pg_text(found.slot.tenant),
                    pg_text(found.slot.name));
}

status heirs_find(native_keyring *ring, pg *txn, pg_array *tenants, heir_list *heirs, error *err)
{
    if (tenants->count == 0) {
        return ST_OK;
    }
    PASS(PG_QUERY(txn, SQL_SLOTS_WITH_BOXES, &heirs->rows, err, pg_list(tenants), pg_bool(true)));
    heirs->at = memory_new(pg_count(heirs->rows), sizeof *heirs->at);
    for (size_t row = 0; row < pg_count(heirs->rows); row++) {
        PASS(add_heir(ring, txn, row, heirs, err));
    }
    return ST_OK;
}

status heirs_seal(const heir_list *heirs, const char *tenant, int64_t kek_version,
                  const secret *kek_bytes, box_batch *batch, error *err)
{
    for (size_t i = 0; i < heirs->count; i++) {
        const heir *next = &heirs->at[i];
        if (strcmp(next->slot.tenant, tenant) == 0) {
            SCOPED(slot_parcel) parcel = {0};
            PASS(slot_seal(&next->slot, next->sender_key, kek_version, kek_bytes, &parcel, err));
            box_batch_add(batch, &next->slot, kek_version, &parcel);
        }
    }
    return ST_OK;
}

status slots_report_passed_over(native_keyring *ring, pg_array *tenants,
                                const rewrap_watcher *watcher, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ring->db, SQL_SLOTS_PASSED_OVER, &rows, err, pg_list(tenants)));
    for (size_t row = 0; row < pg_count(rows); row++) {
        AUTO(char) title = string_format("key slot \"%s\"", pg_get_text(rows, row, 1));
        watcher->failed(watcher->self, pg_get_text(rows, row, 0), title,
                        "is forged or damaged, and got no new KEK; see `keyturn slot list`");
    }
    return ST_OK;
}
