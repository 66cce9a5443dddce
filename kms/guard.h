/* A keyring that asks before it opens, makes, rewraps or retires any key. */
#pragma once

#include "kms/keyring.h"

/* check must be thread-safe, and may use the keyring's other calls. Takes inner. */
NEVER_NULL keyring *keyring_guard(keyring *inner, status (*check)(void *self, error *err),
                                  void *self);
