#include "storage/table/config.h"

#include <string.h>

#include "base/buf.h"

static const char BLANKS[] = " \t";

/* Takes one name, which is in double quotes if it holds a comma or has a blank at either end. */
static bool take_column(const char **rest, buf *name)
{
    const char *at = *rest + strspn(*rest, BLANKS);
    if (*at != '"') {
        size_t size = strcspn(at, ",");
        *rest = at + size;
        while (size > 0 && strchr(BLANKS, at[size - 1]) != NULL) {
            size--;
        }
        buf_append(name, span_of(at, size));
        return size > 0;
    }
    for (at++; *at != '"' || at[1] == '"'; at += *at == '"' ? 2 : 1) {
        if (*at == '\0') {
            return false;
        }
        buf_append_byte(name, (uint8_t)*at);
    }
    *rest = at + 1 + strspn(at + 1, BLANKS);
    return name->size > 0 && (**rest == ',' || **rest == '\0');
}

static status read_columns(const settings *section, const char *key, names *list, error *err)
{
    const char *rest = NULL;
    PASS(settings_require(section, key, &rest, err));
    do {
        SCOPED(buf) name = {0};
        if (!take_column(&rest, &name)) {
            return SETTINGS_FAIL(section, key, err, "%s holds an empty name or a stray quote", key);
        }
        if (names_contain(list, buf_text(&name))) {
            return SETTINGS_FAIL(section, key, err, "%s names \"%s\" twice", key, buf_text(&name));
        }
        if (list->count == TABLE_COLUMNS_MAX) {
            return SETTINGS_FAIL(section, key, err, "%s takes %d columns at most", key,
                                 TABLE_COLUMNS_MAX);
        }
        names_add(list, buf_text(&name));
    } while (*rest++ == ',');
    return ST_OK;
}

static status check_written_columns(const table_config *config, const char *key,
                                    const names *written, const names *other, error *err)
{
    for (size_t i = 0; i < written->count; i++) {
        const char *name = written->at[i];
        if (names_contain(&config->tenant, name) || names_contain(&config->keys, name) ||
            names_contain(other, name)) {
            return SETTINGS_FAIL(config->section, key, err,
                                 "the column \"%s\" already has another role", name);
        }
    }
    return ST_OK;
}

static status read_key_ids(table_config *config, error *err)
{
    static const char KEY[] = "key_id_columns";

    if (settings_get(config->section, KEY, NULL) == NULL) {
        return ST_OK;
    }
    PASS(read_columns(config->section, KEY, &config->key_ids, err));
    if (config->key_ids.count != config->values.count) {
        return SETTINGS_FAIL(config->section, KEY, err,
                             "%s needs one column for each of value_columns", KEY);
    }
    return check_written_columns(config, KEY, &config->key_ids, &config->values, err);
}

static status read_attributes(table_config *config, error *err)
{
    static const char KEY[] = "attribute_columns";

    if (settings_get(config->section, KEY, NULL) != NULL) {
        PASS(read_columns(config->section, KEY, &config->attributes, err));
    }
    for (size_t i = 0; i < config->attributes.count; i++) {
        if (!names_contain(&config->keys, config->attributes.at[i])) {
            return SETTINGS_FAIL(config->section, "key_columns", err,
                                 "key_columns must include \"%s\"", config->attributes.at[i]);
        }
    }
    return ST_OK;
}

status table_config_read(const settings *section, bool allows_plaintext, table_config *config,
                         error *err)
{
    static const char *const ENCODINGS[] = {"auto", "bytea", "base64", NULL};

    config->section = section;
    PASS(settings_require(section, "database", &config->database, err));
    PASS(settings_require(section, "table", &config->table, err));
    PASS(read_columns(section, "tenant_column", &config->tenant, err));
    if (config->tenant.count > 1) {
        return SETTINGS_FAIL(section, "tenant_column", err, "tenant_column takes one column");
    }
    PASS(read_columns(section, "key_columns", &config->keys, err));
    PASS(read_columns(section, "value_columns", &config->values, err));
    PASS(check_written_columns(config, "value_columns", &config->values, &config->key_ids, err));
    PASS(read_key_ids(config, err));
    PASS(read_attributes(config, err));

    size_t encoding = ENCODING_AUTO;
    PASS(settings_choice(section, "encoding", ENCODINGS, &encoding, err));
    config->encoding = (table_encoding)encoding;
    config->text_may_be_plain = allows_plaintext && encoding == ENCODING_AUTO;
    return ST_OK;
}

void table_config_clear(table_config *config)
{
    names_clear(&config->tenant);
    names_clear(&config->keys);
    names_clear(&config->values);
    names_clear(&config->key_ids);
    names_clear(&config->attributes);
}
