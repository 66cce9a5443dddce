/* The table user_encryption_key as a key store. A tenant is a user's email address. */
#pragma once

#include "base/pg.h"
#include "kms/key_store.h"

typedef struct {
    key_store base;
    pg *db;
} lenzeye_keys;

/* Fills in the slots that concern keys, and connects to nothing yet. The caller frees db. */
status lenzeye_keys_open(const settings *section, lenzeye_keys *keys, error *err);

/* ST_REFUSED if a new row would need a value that keyturn cannot know. */
status lenzeye_keys_check_insert(lenzeye_keys *keys, error *err);

/* ST_REFUSED if some key belongs to no tenant, so that a new master key would leave it behind. */
status lenzeye_keys_check_owners(lenzeye_keys *keys, error *err);

/* ST_REFUSED if one of a source's folders is named like an address, and no user has it. */
status lenzeye_keys_check_folders(lenzeye_keys *keys, const char *source_name, const names *folders,
                                  error *err);
