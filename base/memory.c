#include "base/memory.h"

#include <stdio.h>
#include <string.h>

static void *require(void *memory)
{
    if (memory == NULL) {
        (void)fputs("keyturn: out of memory\n", stderr);
        abort();
    }
    return memory;
}

void *memory_new(size_t count, size_t size)
{
    return require(calloc(MAX_OF(count, 1), MAX_OF(size, 1)));
}

void *memory_resize(void *memory, size_t count, size_t size)
{
    return require(reallocarray(memory, MAX_OF(count, 1), MAX_OF(size, 1)));
}

void *memory_grow(void *array, size_t count, size_t *capacity, size_t size)
{
    if (count < *capacity) {
        return array;
    }
    *capacity = MAX_OF(count * 2, 8);
    return memory_resize(array, *capacity, size);
}

char *string_copy(const char *text)
{
    return text == NULL ? NULL : string_copy_part(text, strlen(text));
}

char *string_copy_part(const char *text, size_t size)
{
    char *copy = memory_new(size + 1, 1);
    if (size > 0) {
        memcpy(copy, text, size);
    }
    return copy;
}

char *string_format(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    char *text = string_vformat(format, args);
    va_end(args);
    return text;
}

char *string_vformat(const char *format, va_list args)
{
    char *text = NULL;
    return require(vasprintf(&text, format, args) < 0 ? NULL : text);
}
