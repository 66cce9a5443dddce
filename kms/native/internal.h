/* What the files of the native keyring share. Locks are taken on tenants first, then downwards. */
#pragma once

#include <pthread.h>

#include "kms/gcm.h"
#include "kms/native/keyring.h"

typedef struct opened_key opened_key;

typedef struct {
    keyring interface;
    pg *db;
    const root_set *roots;
    const char *first_root;

    pthread_mutex_t lock;
    opened_key *intermediates; /* newest first */
} native_keyring;

static inline native_keyring *native_of(keyring *ring)
{
    return (native_keyring *)ring;
}

/* context.c: the associated data that binds a wrapped key to its level, tenant and id. */
span context_of_root(buf *out, const char *root);
span context_of_intermediate(buf *out, int64_t version);
span context_of_kek(buf *out, const char *tenant, int64_t version);
span context_of_dek(buf *out, const char *tenant, span id);

/* intermediate.c */

/* Opens the key whose version, root and wrapped bytes stand in a row, from column on. */
status intermediate_open(native_keyring *ring, const pg_rows *rows, size_t row, int column,
                         secret **key, error *err);

/* Locks and opens the active key; the first is created in txn. */
status intermediate_lock_active(native_keyring *ring, pg *txn, int64_t *version, secret **key,
                                error *err);

status intermediate_add(native_keyring *ring, const key_order *order, error *err);
void intermediate_forget_all(native_keyring *ring);
void native_forget(keyring *ring);
status native_check_root(keyring *ring, const char *root, error *err);

/* kek.c */

typedef struct {
    const char *tenant;
    int64_t version;
    bool active;
    int64_t intermediate_version;
    secret *material; /* NULL if it is damaged */
} kek;

typedef struct {
    pg_rows *rows;
    kek *at; /* in order of tenant, then version */
    size_t count;
} kek_set;

void kek_set_clear(kek_set *set);

/* Begins a transaction that holds the tenants' rows, and so all their keys. */
status tenants_lock(native_keyring *ring, pg_array *tenants, pg **txn, error *err);
status tenants_create_and_lock(native_keyring *ring, pg_array *tenants, pg **txn, error *err);

/*
 * Opens the KEK whose tenant, version, wrapped bytes and intermediate key stand in a row, from
 * column on. A damaged one is no error, but gives NULL.
 */
status kek_open(native_keyring *ring, gcm *cipher, const pg_rows *rows, size_t row, int column,
                secret **key, error *err);

/* Opens all the tenants' KEKs that still exist. */
status kek_set_load(native_keyring *ring, pg *txn, pg_array *tenants, kek_set *set, error *err);

/* That version, or the active one for 0. NULL if there is none or it is damaged. */
const kek *kek_set_find(const kek_set *set, const char *tenant, int64_t version);

/* Adds a KEK for a request; for NULL, to tenants that have none. */
status kek_add(native_keyring *ring, pg *txn, pg_array *tenants, const char *request_id,
               error *err);

status kek_rewrap(native_keyring *ring, pg_array *tenants, const rewrap_watcher *watcher,
                  error *err);

/* dek_read.c */
status native_keys(keyring *ring, const key_query *query, key_list *found, error *err);
status native_grant(keyring *ring, const key_grant *grant, data_key **key, error *err);

/* dek_write.c */
status native_provide(keyring *ring, const names *tenants, const char *name, error *err);
status dek_add(native_keyring *ring, pg_array *tenants, const key_order *order, error *err);
status dek_rewrap(native_keyring *ring, pg_array *tenants, const rewrap_watcher *watcher,
                  error *err);

/* destroy.c */
status native_drop_parents(keyring *ring, key_level level, const names *tenants, error *err);
status native_retire(keyring *ring, const unused_proof *proof, error *err);
status native_revive(keyring *ring, const data_key *key, error *err);
status native_erase(keyring *ring, const erasure_order *order, erasure_state wanted,
                    erasure *result, error *err);
