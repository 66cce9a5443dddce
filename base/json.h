/* Conveniences over Jansson. Getters take NULL for the object, and give NULL, 0 or false. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/buf.h"
#include "base/memory.h"

DEFINE_AUTO(json_t, json_decref)

/* A new string, with stray bytes escaped; null for NULL. */
json_t *json_text(const char *text);

/* A new RFC 3339 string; null for 0. */
json_t *json_time(int64_t time_us);

const char *json_get_text(const json_t *object, const char *key);
int64_t json_get_number(const json_t *object, const char *key);
bool json_get_flag(const json_t *object, const char *key);

/*
 * How many values a text would parse to, at most. Each takes up to 300 bytes of memory, so a large
 * text from outside is refused by this count before it is parsed.
 */
size_t json_count_values(span text);

/* On one line with sorted keys, so that equal values give equal text. The caller frees it. */
NEVER_NULL char *json_to_text(const json_t *value);
