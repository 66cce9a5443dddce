/*
 * A deployment keeps copies of its environment's encrypted variables in one column, as the JSON
 * {"secrets": {"NAME": "base64", ...}}. Each may be under another DEK, so each is an item of its
 * own, called ROW/NAME. A row is still replaced whole, and only if it is unchanged.
 */
#pragma once

#include "base/json.h"
#include "storage/source.h"

enum {
    UNKEY_BUNDLE_SIZE_MAX = 4 << 20
};

/* Takes over a table source whose values are such JSON. */
NEVER_NULL source *unkey_bundle_source(source *rows);

/* NULL for anything else, such as JSON with other members: those could hold ciphertext too. */
json_t *unkey_bundle_parse(span text);
