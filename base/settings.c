#include "base/settings.h"

#include <inttypes.h>
#include <string.h>
#include <strings.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/text.h"

settings *settings_new(const char *file, unsigned line, const char *kind, const char *name)
{
    settings *section = memory_new(1, sizeof *section);
    section->file = string_copy(file);
    section->line = line;
    section->kind = string_copy(kind);
    section->name = string_copy(name);
    return section;
}

void settings_free(settings *section)
{
    for (size_t i = 0; i < section->count; i++) {
        setting *entry = &section->entries[i];
        explicit_bzero(entry->value, strlen(entry->value));
        free(entry->value);
        free(entry->key);
    }
    free(section->entries);
    free(section->file);
    free(section->kind);
    free(section->name);
    free(section);
}

static const setting *find(const settings *section, const char *key)
{
    for (size_t i = 0; i < section->count; i++) {
        if (strcmp(section->entries[i].key, key) == 0) {
            return &section->entries[i];
        }
    }
    return NULL;
}

void settings_blame(const settings *section, const char *key, error *err, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO(char) problem = string_vformat(format, args);
    va_end(args);

    const setting *entry = find(section, key);
    error_set(err, "%s:%u: [%s%s%s]: %s", section->file,
              entry != NULL ? entry->line : section->line, section->kind,
              section->name[0] != '\0' ? " " : "", section->name, problem);
    error_hint(err, "correct that line; docs/config.md describes every setting");
}

status settings_add(settings *section, const char *key, const char *value, unsigned line,
                    error *err)
{
    const setting *earlier = find(section, key);
    if (earlier != NULL) {
        return FAIL_HINT(err, ST_USAGE, "remove one of the two lines",
                         "%s:%u: \"%s\" is already set on line %u", section->file, line, key,
                         earlier->line);
    }
    section->entries =
        memory_grow(section->entries, section->count, &section->capacity, sizeof(setting));
    section->entries[section->count++] = (setting){string_copy(key), string_copy(value), line};
    return ST_OK;
}

static bool is_listed(const char *key, const char *const *keys)
{
    for (; keys != NULL && *keys != NULL; keys++) {
        const bool is_family = (*keys)[strlen(*keys) - 1] == '.';
        if (is_family ? text_starts_with(key, *keys) : strcmp(key, *keys) == 0) {
            return true;
        }
    }
    return false;
}

static void append_list(buf *out, const char *const *words)
{
    for (; words != NULL && *words != NULL; words++) {
        buf_format(out, "%s%s", out->size > 0 ? ", " : "", *words);
    }
}

static void hint_at_key(const char *key, const char *const *keys, const char *const *more_keys,
                        error *err)
{
    const char *near = text_suggest(key, keys);
    if (near == NULL && more_keys != NULL) {
        near = text_suggest(key, more_keys);
    }
    if (near != NULL) {
        error_hint(err, "did you mean \"%s\"?", near);
        return;
    }
    SCOPED(buf) list = {0};
    append_list(&list, keys);
    append_list(&list, more_keys);
    error_hint(err, "this section takes %s", buf_text(&list));
}

status settings_allow(const settings *section, const char *const *keys,
                      const char *const *more_keys, error *err)
{
    for (size_t i = 0; i < section->count; i++) {
        const char *key = section->entries[i].key;
        if (!is_listed(key, keys) && !is_listed(key, more_keys)) {
            settings_blame(section, key, err, "unknown key \"%s\"", key);
            hint_at_key(key, keys, more_keys, err);
            return ST_USAGE;
        }
    }
    return ST_OK;
}

const char *settings_get(const settings *section, const char *key, const char *fallback)
{
    const setting *entry = find(section, key);
    return entry != NULL ? entry->value : fallback;
}

status settings_require(const settings *section, const char *key, const char **value, error *err)
{
    *value = settings_get(section, key, "");
    if (**value == '\0') {
        return SETTINGS_FAIL(section, key, err, "\"%s\" needs a value", key);
    }
    return ST_OK;
}

char *settings_resolve(const settings *section, const char *value)
{
    AUTO(char) folder = path_folder(section->file);
    return path_join(folder, value);
}

status settings_duration(const settings *section, const char *key, int64_t *value_us, error *err)
{
    const char *text = settings_get(section, key, NULL);
    if (text != NULL && !duration_parse(text, value_us)) {
        settings_blame(section, key, err, "%s: \"%s\" is not a duration", key, text);
        error_hint(err, "write a whole number and a unit, such as 500ms, 30s, 5m, 24h or 35d");
        return ST_USAGE;
    }
    return ST_OK;
}

status settings_flag(const settings *section, const char *key, bool *value, error *err)
{
    static const char *const WORDS[] = {"no", "yes", "false", "true", "off", "on", NULL};

    size_t index = *value ? 1 : 0;
    PASS(settings_choice(section, key, WORDS, &index, err));
    *value = index % 2 == 1;
    return ST_OK;
}

status settings_number(const settings *section, const char *key, int64_t least, int64_t most,
                       int64_t *value, error *err)
{
    const char *text = settings_get(section, key, NULL);
    if (text != NULL && (!text_to_number(text, value) || *value < least || *value > most)) {
        return SETTINGS_FAIL(section, key, err,
                             "%s: \"%s\" is not a whole number from %" PRId64 " to %" PRId64, key,
                             text, least, most);
    }
    return ST_OK;
}

status settings_bytes(const settings *section, const char *key, int64_t least, int64_t most,
                      int64_t *value, error *err)
{
    const char *text = settings_get(section, key, NULL);
    if (text != NULL && (!text_to_bytes(text, value) || *value < least || *value > most)) {
        return SETTINGS_FAIL(section, key, err, "%s: \"%s\" is not a size from %s to %s", key, text,
                             text_bytes((uint64_t)least).text, text_bytes((uint64_t)most).text);
    }
    return ST_OK;
}

status settings_choice(const settings *section, const char *key, const char *const *choices,
                       size_t *index, error *err)
{
    const char *text = settings_get(section, key, NULL);
    if (text == NULL) {
        return ST_OK;
    }
    for (size_t i = 0; choices[i] != NULL; i++) {
        if (strcasecmp(text, choices[i]) == 0) {
            *index = i;
            return ST_OK;
        }
    }
    SCOPED(buf) list = {0};
    append_list(&list, choices);
    settings_blame(section, key, err, "%s cannot be \"%s\"", key, text);
    error_hint(err, "it is one of %s", buf_text(&list));
    return ST_USAGE;
}
