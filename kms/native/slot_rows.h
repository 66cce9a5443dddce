/* What the files that read and write slots' rows share. */
#pragma once

#include "kms/native/kek.h"
#include "kms/native/slots.h"

/* The slot whose columns, as in SQL_SLOTS_WITH_BOXES, start a row. */
key_slot slot_from_row(const pg_rows *rows, size_t row);

/* A whole row of that statement. It borrows from the row. Start from {0}. */
typedef struct {
    key_slot slot;
    span box;
    span voucher;
    kek parent;
} slot_row;

void slot_row_clear(slot_row *found);
status slot_row_open(native_keyring *ring, const pg_rows *rows, size_t row, slot_row *found,
                     error *err);

/* *sender_key is left NULL unless the row's KEK vouches for its slot. */
status slot_row_vouch(const slot_row *found, secret **sender_key, error *err);

/* Boxes on their way into the database. */
typedef struct {
    pg_array tenants;
    pg_array slots;
    pg_array versions;
    pg_array boxes;
    pg_array vouchers;
} box_batch;

box_batch box_batch_new(void);
void box_batch_clear(box_batch *batch);
void box_batch_add(box_batch *batch, const key_slot *slot, int64_t kek_version,
                   const slot_parcel *parcel);
status box_batch_insert(pg *txn, box_batch *batch, error *err);

typedef struct {
    key_slot slot;
    secret *sender_key;
} heir;

/* The slots that tenants' new KEKs are to be sealed to. Start from {0}. */
typedef struct {
    heir *at;
    size_t count;
    pg_rows *rows;
} heir_list;

void heir_list_clear(heir_list *heirs);

/*
 * Before their active KEKs are superseded: finds the tenants' slots that those vouch for, and warns
 * of any other. Fails if such a KEK does not open, since its slots would be left behind.
 */
status heirs_find(native_keyring *ring, pg *txn, pg_array *tenants, heir_list *heirs, error *err);

/* Seals a tenant's new KEK to each of its slots. */
status heirs_seal(const heir_list *heirs, const char *tenant, int64_t kek_version,
                  const secret *kek_bytes, box_batch *batch, error *err);

/* Tells the watcher of each slot of the tenants that has no box for the active KEK. */
status slots_report_passed_over(native_keyring *ring, pg_array *tenants,
                                const rewrap_watcher *watcher, error *err);
