/*
 * Keys by tenant and name, for a key set whose tenants have too many keys to load them all. A line
 * is every version of one name. Keys are lent for as long as this lives. One thread each.
 */
#pragma once

#include "kms/format.h"
#include "kms/keyring.h"

typedef struct key_lines key_lines;

/* The format has key_names. */
NEVER_NULL key_lines *key_lines_new(keyring *ring, const format *layout, bool with_material);
void key_lines_free(key_lines *lines);

/* Loads the lines that these items need, many to a query. A tenant's items stand together. */
status key_lines_load(key_lines *lines, const item_list *items, error *err);

/*
 * The key of that version for an item, or NULL. A line that lacks it is read once more, since the
 * item may be newer than the loading. A destroyed key gives way to a live one.
 */
status key_lines_find(key_lines *lines, const item_view *view, int64_t version,
                      const data_key **key, error *err);

/* A live key in the item's other line, of the same version as the one found for it; or NULL. */
const data_key *key_lines_rival(const key_lines *lines, const item_view *view, const data_key *key);

/* The active key of a line that is loaded, or NULL. */
const data_key *key_lines_active(const key_lines *lines, const char *tenant, const char *name);

/* The modifiable record of a key that was lent. */
NEVER_NULL data_key *key_lines_own(const key_lines *lines, const data_key *key);
