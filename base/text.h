/* UTF-8, and users' text made safe to print or to store. */
#pragma once

#include "base/buf.h"
#include "base/memory.h"

/* Removes one code point from the front of rest. False, taking nothing, if there is no valid one.
 */
bool utf8_take(span *rest, uint32_t *code_point);

bool utf8_valid(span text);

/* Whether it is valid UTF-8 with no C0 or C1 control character. */
bool text_is_printable(span text);

/*
 * Copies for the caller to free. text_escape is for terminals and logs: controls, invisible
 * formatting and stray bytes become \n, \x1b or \u202e. text_repair is for JSON and SQL: only stray
 * bytes do.
 */
NEVER_NULL char *text_escape(const char *text);
NEVER_NULL char *text_repair(const char *text);

bool text_starts_with(const char *text, const char *start);

/* Whether two strings, either of which may be NULL, are the same. */
bool text_equal(const char *a, const char *b);

/* The choice that word is probably a slip for, or NULL. choices ends with NULL. */
const char *text_suggest(const char *word, const char *const *choices);

/* A short text that is returned by value: printf("%s", text_bytes(n).text). */
typedef struct {
    char text[48];
} label;

label text_bytes(uint64_t bytes);  /* 1.5 MiB */
label text_count(uint64_t number); /* 12,345 */

/* "" for one, else "s". */
const char *text_plural(uint64_t count);

/* Reads decimal digits and nothing else. */
bool text_to_number(const char *text, int64_t *number);

/* Reads a size such as 4096, 64KiB or 1.5 GB. A bare K, M, G or T is binary. */
bool text_to_bytes(const char *text, int64_t *bytes);
