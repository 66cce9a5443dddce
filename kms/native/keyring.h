/* keyturn's own key hierarchy, in the schema keyturn_keys. See docs/architecture.md. */
#pragma once

#include "base/schema.h"
#include "kms/custody.h"
#include "kms/keyring.h"
#include "kms/root.h"

extern const schema KEY_SCHEMA;

/* first_root wraps the first intermediate key. All the arguments must outlive the keyring. */
NEVER_NULL keyring *native_keyring_new(pg *db, const root_set *roots, const char *first_root);

/*
 * Checks a [transit] section, which must outlive the keyring, and lets KEKs live there. Call it
 * before the keyring is used.
 */
status native_keyring_add_transit(keyring *ring, const settings *section, bool takes_new_keks,
                                  error *err);

/* Lends the custody of a keyring that native_keyring_new made. */
NEVER_NULL custody *native_keyring_custody(keyring *ring);

/* Appends the id that tells this key database from any other, and says whether it has tenants. */
status native_keyring_identify(pg *db, buf *id, bool *in_use, error *err);

/* Has a reserved handle notified whenever DEKs are superseded, or an erasure moves. */
status native_keyring_listen(pg *session, error *err);

/* Ties the key database to a profile. ST_REFUSED if it has been used with another. */
status native_keyring_claim(pg *db, const char *profile_name, error *err);
