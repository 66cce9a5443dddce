/* How rows are identified, and what their items are called. */
#pragma once

#include "base/buf.h"
#include "storage/table/config.h"

/*
 * A row's key is the text of each key column, each followed by a NUL. It is also the position of
 * the row's items. This takes the next column's text off the front.
 */
NEVER_NULL const char *table_key_take(span *key);

/* Appends the name of the item in a value column of a row. */
void table_name_format(const table_config *config, span key, size_t column, buf *name);

/* The reverse: appends the key. ST_USAGE if it is no item's name. */
status table_name_parse(const table_config *config, const char *tenant, const char *name, buf *key,
                        size_t *column, error *err);
