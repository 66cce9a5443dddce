/*
 * Allocation and scope-bound ownership.
 *
 * Allocation cannot fail: without memory the process aborts. Every size is bounded by a stated
 * limit, and stopping at any point is safe, so this costs nothing that an error path would save.
 */
#pragma once

#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>

#include "base/error.h"

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define MIN_OF(a, b) ((a) < (b) ? (a) : (b))
#define MAX_OF(a, b) ((a) > (b) ? (a) : (b))

#define NEVER_NULL __attribute__((returns_nonnull))

/* AUTO(thing) x = NULL; declares a thing * that is freed, if set, when it leaves scope. */
#define AUTO(type) __attribute__((cleanup(type##_auto_free))) type *

#define DEFINE_AUTO(type, free_function)                                      \
    __attribute__((unused)) static inline void type##_auto_free(type **owner) \
    {                                                                         \
        if (*owner != NULL) {                                                 \
            free_function(*owner);                                            \
        }                                                                     \
    }

/* SCOPED(thing) x = {0}; declares a value on which thing_clear is called when it leaves scope. */
#define SCOPED(type) __attribute__((cleanup(type##_clear))) type

/* Moves a pointer out of its owner, which becomes NULL. */
#define TAKE(owner)                         \
    __extension__({                         \
        __typeof__(owner) taken_ = (owner); \
        (owner) = NULL;                     \
        taken_;                             \
    })

DEFINE_AUTO(char, free)

/* All of these are released with free(). memory_new zeroes; memory_resize does not. */
NEVER_NULL void *memory_new(size_t count, size_t size);
NEVER_NULL void *memory_resize(void *memory, size_t count, size_t size);

/* Makes room in an array for one more element after its first count. */
NEVER_NULL void *memory_grow(void *array, size_t count, size_t *capacity, size_t size);

/* A copy of text; NULL stays NULL. */
char *string_copy(const char *text);
NEVER_NULL char *string_copy_part(const char *text, size_t size);
NEVER_NULL PRINTF_LIKE(1) char *string_format(const char *format, ...);
NEVER_NULL __attribute__((format(printf, 1, 0))) char *string_vformat(const char *format,
                                                                      va_list args);
