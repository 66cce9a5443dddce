#include "base/buf.h"

#include <string.h>

#include "base/memory.h"

span span_of_text(const char *text)
{
    return span_of(text, strlen(text));
}

bool span_equal(span a, span b)
{
    return a.size == b.size && span_compare(a, b) == 0;
}

bool span_starts_with(span whole, span start)
{
    return span_equal(span_take(&whole, start.size), start);
}

int span_compare(span a, span b)
{
    const size_t shared = MIN_OF(a.size, b.size);
    const int order = shared == 0 ? 0 : memcmp(a.data, b.data, shared);
    if (order != 0) {
        return order;
    }
    return (a.size > b.size) - (a.size < b.size);
}

span span_take(span *rest, size_t size)
{
    const span front = span_of(rest->data, MIN_OF(size, rest->size));
    if (front.size > 0) {
        rest->data += front.size;
        rest->size -= front.size;
    }
    return front;
}

void buf_clear(buf *buffer)
{
    buf_truncate(buffer, 0);
    free(buffer->data);
    *buffer = (buf){0};
}

void buf_truncate(buf *buffer, size_t size)
{
    if (size < buffer->size) {
        explicit_bzero(buffer->data + size, buffer->size - size);
        buffer->size = size;
    }
}

/* Not realloc, which would leave the old bytes behind unwiped. */
static void buf_move(buf *buffer, size_t capacity)
{
    const buf moved = {memory_resize(NULL, capacity, 1), buffer->size, capacity};
    if (buffer->size > 0) {
        memcpy(moved.data, buffer->data, buffer->size);
    }
    buf_clear(buffer);
    *buffer = moved;
}

uint8_t *buf_extend(buf *buffer, size_t size)
{
    if (size > SIZE_MAX / 4 - buffer->size) {
        abort();
    }
    const size_t needed = buffer->size + size + 1;
    if (needed > buffer->capacity) {
        buf_move(buffer, MAX_OF(needed, buffer->capacity * 2 + 32));
    }
    uint8_t *start = buffer->data + buffer->size;
    buffer->size += size;
    buffer->data[buffer->size] = 0;
    return start;
}

void buf_append(buf *buffer, span bytes)
{
    uint8_t *start = buf_extend(buffer, bytes.size);
    if (bytes.size > 0) {
        memcpy(start, bytes.data, bytes.size);
    }
}

void buf_append_text(buf *buffer, const char *text)
{
    buf_append(buffer, span_of_text(text));
}

void buf_append_byte(buf *buffer, uint8_t byte)
{
    *buf_extend(buffer, 1) = byte;
}

void buf_append_u32(buf *buffer, uint32_t value)
{
    const uint32_t big = htobe32(value);
    buf_append(buffer, span_of(&big, sizeof big));
}

void buf_format(buf *buffer, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO(char) text = string_vformat(format, args);
    va_end(args);
    buf_append_text(buffer, text);
    explicit_bzero(text, strlen(text));
}

span buf_span(const buf *buffer)
{
    return span_of(buf_text(buffer), buffer->size);
}

const char *buf_text(const buf *buffer)
{
    return buffer->data == NULL ? "" : (const char *)buffer->data;
}

static status write_to_buf(void *self, span bytes, bool last, error *err)
{
    (void)last;
    (void)err;
    if (self != NULL) {
        buf_append(self, bytes);
    }
    return ST_OK;
}

sink sink_to_buf(buf *buffer)
{
    return (sink){write_to_buf, buffer};
}

sink sink_to_nowhere(void)
{
    return (sink){write_to_buf, NULL};
}
