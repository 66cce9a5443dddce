/*
 * The known-plaintext check. An object's HMAC passes under either counter mode, and the wrong one
 * decrypts it to garbage, so only an object whose plaintext is known can say which is right.
 */
#pragma once

#include "kms/keyring.h"
#include "kms/profiles/lenzeye/layout.h"
#include "storage/source.h"

/*
 * ST_REFUSED unless each kind of object in use has a sample, in one of the sources, that decrypts
 * to its plaintext under the configured counter mode and not under the other.
 */
status lenzeye_check_samples(const lenzeye_layout *layout, source *const *sources, size_t count,
                             keyring *ring, error *err);
