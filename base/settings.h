/*
 * One section of the config, handed to whichever driver it describes. Every error is ST_USAGE and
 * names the file and line. Values may be secrets, so only those with a fixed syntax are quoted
 * back. A getter leaves its output alone when the key is absent: set the default first.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/memory.h"

typedef struct {
    char *key;
    char *value;
    unsigned line;
} setting;

/* [source files] has the kind "source" and the name "files"; [keyturn] has the name "". */
typedef struct {
    char *file;
    unsigned line;
    char *kind;
    char *name;
    setting *entries;
    size_t count;
    size_t capacity;
} settings;

NEVER_NULL settings *settings_new(const char *file, unsigned line, const char *kind,
                                  const char *name);
void settings_free(settings *section);
DEFINE_AUTO(settings, settings_free)

/* Refuses a key that is already there. */
status settings_add(settings *section, const char *key, const char *value, unsigned line,
                    error *err);

/*
 * Refuses any key that is in neither list, and suggests the nearest. Lists end with NULL, and the
 * second may be NULL. An entry such as "rdkafka." allows every key that starts with it.
 */
status settings_allow(const settings *section, const char *const *keys,
                      const char *const *more_keys, error *err);

/* The value, lent for the life of the section, or fallback. */
const char *settings_get(const settings *section, const char *key, const char *fallback);

/* As settings_get, for a key that must be there and not empty. */
status settings_require(const settings *section, const char *key, const char **value, error *err);

/* A value as a path, taken from the config file's folder. The caller frees it. */
NEVER_NULL char *settings_resolve(const settings *section, const char *value);

status settings_duration(const settings *section, const char *key, int64_t *value_us, error *err);
status settings_flag(const settings *section, const char *key, bool *value, error *err);
status settings_number(const settings *section, const char *key, int64_t least, int64_t most,
                       int64_t *value, error *err);
status settings_bytes(const settings *section, const char *key, int64_t least, int64_t most,
                      int64_t *value, error *err);

/* The position of the value in choices, which ends with NULL. */
status settings_choice(const settings *section, const char *key, const char *const *choices,
                       size_t *index, error *err);

/* Fails at the key's line, or at the section's if the key is absent. */
PRINTF_LIKE(4)
void settings_blame(const settings *section, const char *key, error *err, const char *format, ...);
#define SETTINGS_FAIL(section, key, err, ...) \
    (settings_blame((section), (key), (err), __VA_ARGS__), ST_USAGE)
