/* Bytes: a borrowed span, an owned growing buffer, and the two ends of a stream. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

/* Borrowed bytes. Where a span may be absent, data == NULL says so. */
typedef struct {
    const uint8_t *data;
    size_t size;
} span;

#define NO_SPAN ((span){NULL, 0})

static inline span span_of(const void *data, size_t size)
{
    return (span){data, size};
}

span span_of_text(const char *text);
bool span_equal(span a, span b);
bool span_starts_with(span whole, span start);

/* Orders as memcmp does, with a prefix before what extends it. */
int span_compare(span a, span b);

/* Removes up to size bytes from the front of rest and returns them. All parsing goes through it. */
span span_take(span *rest, size_t size);

/*
 * Owned bytes, always followed by a NUL once anything is stored. Start from {0}. Memory is wiped
 * whenever it is given up, so a buf may hold plaintext; keys belong in a secret.
 */
typedef struct {
    uint8_t *data;
    size_t size;
    size_t capacity;
} buf;

/* Wipes and frees; the buffer can be used again. */
void buf_clear(buf *buffer);

/* Wipes all but the first size bytes, and keeps the memory. */
void buf_truncate(buf *buffer, size_t size);

/* Adds size bytes for the caller to fill, and returns where they start. */
uint8_t *buf_extend(buf *buffer, size_t size);

void buf_append(buf *buffer, span bytes);
void buf_append_text(buf *buffer, const char *text);
void buf_append_byte(buf *buffer, uint8_t byte);
void buf_append_u32(buf *buffer, uint32_t value); /* big-endian */
PRINTF_LIKE(2) void buf_format(buf *buffer, const char *format, ...);

/* Views that last until the buffer changes. Neither is ever NULL. */
span buf_span(const buf *buffer);
const char *buf_text(const buf *buffer);

/* Where a stream goes. last is true on exactly one call, the final one, which may be empty. */
typedef struct {
    status (*write)(void *self, span bytes, bool last, error *err);
    void *self;
} sink;

/* Where a stream comes from. The bytes are lent until the next call; none follows *last. */
typedef struct {
    status (*read)(void *self, span *bytes, bool *last, error *err);
    void *self;
} reader;

sink sink_to_buf(buf *buffer);
sink sink_to_nowhere(void);
