/* A user key under the master key: base64 of nonce | ciphertext | tag, named by its SHA-256. */
#pragma once

#include "kms/key_store.h"

/* The slots of a key store. ST_REFUSED for a key that opens but is not named so. */
status lenzeye_unwrap(key_store *store, const wrapper *master, stored_key *const *keys,
                      size_t count, error *err);
status lenzeye_wrap(key_store *store, const wrapper *master, stored_key *const *keys, size_t count,
                    error *err);
