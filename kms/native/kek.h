/*
 * Tenants' KEKs, wherever they live: in the key database under an intermediate key, or as versions
 * of a key in Transit. The rest of the keyring works through these batches and does not ask which.
 *
 * Where a txn is taken, it is kept from timing out while Transit answers; it may be NULL for
 * reading.
 */
#pragma once

#include "kms/native/internal.h"

typedef struct {
    const char *section; /* NULL for a KEK in the key database */
    const char *mount_id;
    const char *key;
    int64_t version;
} transit_home;

/* Borrows its text from a row. */
typedef struct {
    const char *tenant;
    int64_t version;
    bool active;
    transit_home home;

    /* For one in the key database. The material is NULL if it is damaged, or under lost_root. */
    int64_t intermediate_version;
    secret *material;
    const char *lost_root;
} kek;

typedef struct {
    kek *at;
    size_t count;
    pg_rows *rows; /* may be NULL */
} kek_set;

void kek_set_clear(kek_set *set);

/* Opens the KEK whose columns, as in SQL_KEKS_LIVING, stand in a row from column on. */
status kek_open(native_keyring *ring, gcm *cipher, const pg_rows *rows, size_t row, int column,
                kek *key, error *err);

/* Opens all the tenants' KEKs that still exist, in order of tenant, then version. */
status kek_set_load(native_keyring *ring, pg *txn, pg_array *tenants, kek_set *set, error *err);

/* Why a KEK in the key database has no material, to follow its name. The caller frees it. */
NEVER_NULL char *kek_problem(const kek *key);

/* For a KEK in the key database: ST_OK if it has its material, and else why not. */
status kek_require_open(const kek *key, error *err);

/* Wraps the KEKs' material under the active intermediate key, and stores that in their rows. */
status kek_set_store(native_keyring *ring, pg *txn, const kek_set *set, error *err);

/* That version, or the active one for 0. NULL if there is none. */
const kek *kek_set_find(const kek_set *set, const char *tenant, int64_t version);

/* dek_batch.c */

typedef enum {
    DEK_SOUND,
    DEK_DAMAGED,
    DEK_KEK_DAMAGED,
    DEK_KEK_GONE, /* by the word of the Transit engine that held it; never from an outage */
} dek_fault;

/* One DEK in a batch. What is wrong with it alone is its fault, and fails no call. */
typedef struct {
    const char *tenant;
    key_id id;
    const kek *from;
    span old_wrapped;
    secret *material;
    const kek *to;
    buf wrapped;
    dek_fault fault;
} dek_slot;

/* Owns its slots' material and wrapped bytes. */
typedef struct {
    dek_slot *at;
    size_t count;
} dek_batch;

dek_batch dek_batch_of(size_t count);
void dek_batch_clear(dek_batch *batch);

/* Fills material from old_wrapped. Slots without a from are passed over. */
status dek_batch_open(native_keyring *ring, pg *txn, dek_batch *batch, error *err);

/* These fill wrapped, from material or from old_wrapped, and have seen that it opens again. */
status dek_batch_wrap(native_keyring *ring, pg *txn, dek_batch *batch, error *err);
status dek_batch_rewrap(native_keyring *ring, pg *txn, dek_batch *batch, error *err);

/* ST_OK for a sound slot; else ST_CORRUPT or ST_NOT_FOUND, with the reason. */
status dek_slot_check(const dek_slot *slot, error *err);
