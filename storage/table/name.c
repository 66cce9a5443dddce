#include "storage/table/name.h"

#include <string.h>

#include "base/text.h"

const char *table_key_take(span *key)
{
    const uint8_t *end = key->size > 0 ? memchr(key->data, 0, key->size) : NULL;
    return end != NULL ? (const char *)span_take(key, (size_t)(end - key->data) + 1).data : "";
}

static size_t count_parts(const table_config *config)
{
    return config->keys.count + (config->values.count > 1 ? 1 : 0);
}

static void append_escaped(const char *text, buf *name)
{
    while (*text != '\0') {
        const size_t size = strcspn(text, "%/");
        buf_append(name, span_of(text, size));
        text += size;
        if (*text != '\0') {
            buf_append_text(name, *text++ == '%' ? "%25" : "%2F");
        }
    }
}

void table_name_format(const table_config *config, span key, size_t column, buf *name)
{
    if (count_parts(config) == 1) {
        buf_append_text(name, table_key_take(&key));
        return;
    }
    for (size_t i = 0; i < count_parts(config); i++) {
        buf_append_text(name, i > 0 ? "/" : "");
        append_escaped(i < config->keys.count ? table_key_take(&key) : config->values.at[column],
                       name);
    }
}

/* Appends each part with a NUL after it. False if there is a percent sign that is no escape. */
static bool split(const char *name, buf *parts, size_t *count)
{
    for (; *name != '\0'; name++) {
        if (*name != '%') {
            *count += *name == '/';
            buf_append_byte(parts, *name == '/' ? 0 : (uint8_t)*name);
        } else if (text_starts_with(name, "%25") || text_starts_with(name, "%2F")) {
            name += 2;
            buf_append_byte(parts, *name == '5' ? '%' : '/');
        } else {
            return false;
        }
    }
    return true;
}

static status refuse(const table_config *config, const char *name, const char *problem, error *err)
{
    SCOPED(buf) form = {0};
    for (size_t i = 0; i < config->keys.count; i++) {
        buf_format(&form, "%s<%s>", i > 0 ? "/" : "", config->keys.at[i]);
    }
    for (size_t i = 0; config->values.count > 1 && i < config->values.count; i++) {
        buf_format(&form, "%s%s", i > 0 ? "|" : "/", config->values.at[i]);
    }
    error_set(err, "the name \"%.300s\" %s", name, problem);
    error_hint(err, "write it as %s%s", buf_text(&form),
               count_parts(config) > 1 ? ", with %2F for a slash and %25 for a percent sign" : "");
    return ST_USAGE;
}

static size_t index_of(const names *list, const char *name)
{
    size_t index = 0;
    while (index < list->count && strcmp(list->at[index], name) != 0) {
        index++;
    }
    return index;
}

status table_name_parse(const table_config *config, const char *tenant, const char *name, buf *key,
                        size_t *column, error *err)
{
    if (strlen(name) > TABLE_NAME_SIZE_MAX || !utf8_valid(span_of_text(name))) {
        return refuse(config, name, "is not UTF-8 of at most 4096 bytes", err);
    }
    SCOPED(buf) parts = {0};
    size_t count = 1;
    if (count_parts(config) == 1) {
        buf_append_text(&parts, name);
    } else if (!split(name, &parts, &count) || count != count_parts(config)) {
        return refuse(config, name, "does not have the form of this table's names", err);
    }
    buf_append_byte(&parts, 0);

    span rest = buf_span(&parts);
    for (size_t i = 0; i < config->keys.count; i++) {
        const char *text = table_key_take(&rest);
        if (names_contain(&config->tenant, config->keys.at[i]) && strcmp(text, tenant) != 0) {
            return refuse(config, name, "is in another tenant's row", err);
        }
        buf_append(key, span_of(text, strlen(text) + 1));
    }
    *column = config->values.count > 1 ? index_of(&config->values, table_key_take(&rest)) : 0;
    if (*column == config->values.count) {
        return refuse(config, name, "does not end with one of the value columns", err);
    }
    return ST_OK;
}
