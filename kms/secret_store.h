/*
 * The named secrets' table in the key database. Only ciphertext passes through here. Thread-safe.
 *
 * Every write holds its tenant as a grant does, and commits only under a key that is active. So
 * once a key is superseded nothing more can appear under it, and retire need wait for no write.
 */
#pragma once

#include "kms/custody.h"
#include "kms/key.h"
#include "storage/source.h"

/* Owns its parts. Start from {0}; a version of 0 means that there is no such secret. */
typedef struct {
    char *name;
    int64_t version;
    int64_t updated_us;
    uint64_t sealed_size;
    buf sealed; /* left empty in a listing */

    key_id key;
    char *key_name; /* NULL if the tenant has no such key */
    bool is_erased; /* the key is shredded, or about to be */
} stored_secret;

void stored_secret_clear(stored_secret *record);

status secret_store_find(custody *keeper, const char *tenant, const char *name,
                         stored_secret *record, error *err);

/* Shows each of a tenant's secrets, by name. */
status secret_store_list(custody *keeper, const char *tenant,
                         void (*show)(void *self, const stored_secret *record), void *self,
                         error *err);

typedef struct {
    const char *tenant;
    const char *name;
    span sealed; /* absent to delete it */

    /* Sees the secret as it is while nobody else can change it. A failure calls the change off. */
    status (*judge)(void *self, const stored_secret *before, error *err);
    void *self;
} secret_change;

/*
 * Makes the change, on the audit log, and fills record: with what a put left, or what was deleted.
 * It leaves record empty if it must be tried again: the key is no longer active, or someone else
 * has just created the secret.
 */
status secret_store_change(custody *keeper, const secret_change *change, stored_secret *record,
                           error *err);

/*
 * The table as jobs see it. It has a marker once any key has the purpose secret, and it offers no
 * item by name. The keyring must outlive it.
 */
NEVER_NULL source *secret_store_source(custody *keeper);

#define SECRET_SOURCE_NAME "keyturn:secrets"
