/* What the files of the native keyring share. Locks are taken on tenants first, then downwards. */
#pragma once

#include <pthread.h>

#include "kms/gcm.h"
#include "kms/native/keyring.h"

typedef struct opened_key opened_key;
typedef struct transit_section transit_section;

typedef struct native_keyring native_keyring;

struct custody {
    native_keyring *ring;
};

struct native_keyring {
    keyring interface;
    custody keeper;
    pg *db;
    const root_set *roots;
    const char *first_root;
    transit_section *transits;
    const char *new_keks; /* the one of them that gets new KEKs, or NULL for the key database */

    pthread_mutex_t lock;
    opened_key *intermediates; /* newest first */
};

static inline native_keyring *native_of(keyring *ring)
{
    return (native_keyring *)ring;
}

/* keyring.c: begins a transaction whose events name the current actor. */
status native_begin(native_keyring *ring, pg **txn, error *err);

/* keyring.c: commits, and tells those who listen that a key which they have cached may be stale. */
status native_commit_news(pg *txn, error *err);

/* keyring.c: notes for the audit log that a key is handed out. */
status hand_out_note(pg *db, const data_key *key, error *err);

/* signing.c: moves the signing key, if there is one, under the active intermediate key. */
status signing_key_rewrap(native_keyring *ring, pg *txn, error *err);

/* signing.c: makes a new one in place of one that is lost, and gives all that there have been. */
status signing_key_replace(native_keyring *ring, pg *txn, public_keys *keys, error *err);

/* context.c: the associated data that binds a wrapped key to its level, tenant and id. */
span context_of(buf *out, const char *level, const char *tenant, span id);
span context_of_root(buf *out, const char *root);
span context_of_intermediate(buf *out, int64_t version);
span context_of_signing_key(buf *out, span public_half);
span context_of_kek(buf *out, const char *tenant, int64_t version);
span context_of_dek(buf *out, const char *tenant, span id);

/* intermediate.c */

/* ST_REFUSED, for other bytes under a name that is known. */
status refuse_wrong_root(const char *root, error *err);

/*
 * Opens the key whose version, root and wrapped bytes stand in a row, from column on. If a recovery
 * has given its root up for lost and it still does not open, *key is left NULL; never the active
 * one.
 */
status intermediate_open(native_keyring *ring, const pg_rows *rows, size_t row, int column,
                         secret **key, error *err);

/* Locks and opens the active key; the first is created in txn. */
status intermediate_lock_active(native_keyring *ring, pg *txn, int64_t *version, secret **key,
                                error *err);

/* Keeps out, for the rest of txn, whoever else would add an intermediate key. */
status intermediate_serialise(pg *txn, error *err);

/* Has intermediate_open know of the keys that txn has marked as lost, before that is committed. */
status intermediate_note_lost(native_keyring *ring, pg *txn, error *err);

/* Adds one, and leaves the signing key where it is. With no request, only if it is the first. */
status intermediate_add_within(native_keyring *ring, pg *txn, const char *request_id,
                               const char *root, error *err);

status intermediate_add(native_keyring *ring, const key_order *order, error *err);
void intermediate_forget_all(native_keyring *ring);
void native_forget(keyring *ring);
status native_check_root(keyring *ring, const char *root, error *err);

/* kek.c */

/* Begins a transaction that holds the tenants' rows, and so all their keys. */
status tenants_lock(native_keyring *ring, pg_array *tenants, pg **txn, error *err);
status tenants_create_and_lock(native_keyring *ring, pg_array *tenants, pg **txn, error *err);

/* Adds a KEK for a request; for NULL, to tenants that have none. */
status kek_add(native_keyring *ring, pg *txn, pg_array *tenants, const char *request_id,
               error *err);

/* The same, in the key database wherever the config has new KEKs live. */
status kek_add_here(native_keyring *ring, pg *txn, pg_array *tenants, const char *request_id,
                    error *err);

status kek_rewrap(native_keyring *ring, pg_array *tenants, const rewrap_watcher *watcher,
                  error *err);

/* transit_homes.c */

/* A worker may sit idle for longer than its tokens last. */
void transit_wake_all(const native_keyring *ring);

void transit_close_all(native_keyring *ring);

/* transit_versions.c */

/* Has Transit drop those of the tenants' KEKs whose rows are destroyed. Call it after the commit.
 */
status kek_drop_external(native_keyring *ring, pg_array *tenants, error *err);

/* The same for a shredded tenant. It fills in what the result says of the KEKs. */
status kek_delete_external(native_keyring *ring, const char *tenant, erasure *result, error *err);

/* dek_read.c */
status native_keys(keyring *ring, const key_query *query, key_list *found, error *err);
status native_keys_within(native_keyring *ring, pg *txn, const key_query *query, key_list *found,
                          error *err);
status native_grant(keyring *ring, const key_grant *grant, data_key **key, error *err);

/* dek_write.c */
status native_provide(keyring *ring, const names *tenants, const char *name, error *err);
status dek_provide(native_keyring *ring, pg *txn, pg_array *tenants, const char *name, error *err);
status dek_add(native_keyring *ring, pg_array *tenants, const key_order *order, error *err);
status dek_rewrap(native_keyring *ring, pg_array *tenants, const rewrap_watcher *watcher,
                  error *err);

/* destroy.c */
status native_drop_parents(keyring *ring, key_level level, const names *tenants, error *err);
status native_retire(keyring *ring, const unused_proof *proof, error *err);
status native_revive(keyring *ring, const data_key *key, error *err);
status native_erase(keyring *ring, const erasure_order *order, erasure_state wanted,
                    erasure *result, error *err);

/*
 * The key database's part of an erasure. One that stands alone waits for its own time and can be
 * called off, even if an earlier one has destroyed the same tenant's keys.
 */
status erasure_advance(native_keyring *ring, const erasure_order *order, erasure_state wanted,
                       bool stands_alone, erasure *result, error *err);
