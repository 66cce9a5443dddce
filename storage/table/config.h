/* The settings of a table source. */
#pragma once

#include "base/names.h"
#include "base/settings.h"

enum {
    TABLE_COLUMNS_MAX = 16,          /* in each list */
    TABLE_VALUE_SIZE_MAX = 32 << 20, /* as stored */
    TABLE_NAME_SIZE_MAX = 4096,
};

typedef enum {
    ENCODING_AUTO,   /* by each column's type; plaintext in a text column is its text */
    ENCODING_BYTEA,  /* every value column is binary */
    ENCODING_BASE64, /* every value column is text, and even plaintext is stored as base64 */
} table_encoding;

typedef struct {
    const settings *section;
    const char *database;
    const char *table;
    names tenant; /* one column */
    names keys;
    names values;
    names key_ids;    /* none, or one for each value */
    names attributes; /* those of the keys that items show */
    table_encoding encoding;

    /* Text that reads as base64 may be plaintext that only happens to. */
    bool text_may_be_plain;
} table_config;

status table_config_read(const settings *section, bool allows_plaintext, table_config *config,
                         error *err);
void table_config_clear(table_config *config);
