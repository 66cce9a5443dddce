/* Everything that jobs work with. It borrows all of it, and is shared by all threads. */
#pragma once

#include "base/pg.h"
#include "kms/custody.h"
#include "kms/format.h"
#include "kms/keyring.h"
#include "kms/root.h"
#include "storage/source.h"

typedef struct journal journal;

typedef struct {
    pg *ledger;
    keyring *ring;      /* guarded by the journal */
    keyring *bare_ring; /* the same without its guard */
    custody *keeper;
    journal *book;
    const root_set *roots;
    const format *layout;
    source **sources;
    size_t source_count;
    source *built_in; /* the named secrets, which no config describes; NULL under a profile */

    int64_t key_cache_us;
    int64_t retire_after_us;
    int64_t shred_after_us;
    int64_t lease_us;
    int64_t worker_id; /* random and positive: this process's pool, in the ledger */

    const char *after_new_key; /* a shell command, or NULL */
    const char *config_path;   /* absolute; the command runs in its folder */
} workspace;
