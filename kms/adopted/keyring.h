/*
 * The keyring of every profile for another application. The application's store says which keys
 * exist and which are current; the key database says the rest. See docs/profiles.md.
 */
#pragma once

#include "kms/key_store.h"

/*
 * Takes native, which native_keyring_new made, and which goes on keeping the roots' history, the
 * signing key, holds and erasures. The other arguments must outlive the keyring.
 */
NEVER_NULL keyring *adopted_keyring_new(keyring *native, key_store *store, const char *profile_name,
                                        int64_t key_cache_us);

/*
 * Checks the application's layout, and that a root opens its keys. It needs no key database, and
 * writes nothing.
 */
status adopted_keyring_examine(keyring *ring, const char *root, error *err);
