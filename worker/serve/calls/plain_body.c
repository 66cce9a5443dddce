#include "worker/serve/calls/plain_body.h"

#include <string.h>

#include "base/memory.h"

void plain_body_clear(plain_body *body)
{
    free(body->items);
    *body = (plain_body){0};
}

static bool is_space(uint8_t c)
{
    return c == ' ' || c == '\n' || c == '\r' || c == '\t';
}

static void skip_space(span *rest)
{
    while (rest->size > 0 && is_space(rest->data[0])) {
        span_take(rest, 1);
    }
}

static bool take_mark(span *rest, uint8_t mark)
{
    skip_space(rest);
    return rest->size > 0 && rest->data[0] == mark && span_take(rest, 1).size == 1;
}

static inline uint8_t count_odd(const uint8_t *bytes, size_t size)
{
    uint8_t count = 0;
    for (size_t i = 0; i < size; i++) {
        count += (uint8_t)((bytes[i] < ' ') | (bytes[i] > '~') | (bytes[i] == '\\'));
    }
    return count;
}

/* In blocks of a fixed size, which compilers turn into vector code. */
static bool is_plain(span text)
{
    enum {
        BLOCK_SIZE = 32
    };

    size_t at = 0;
    while (text.size - at >= BLOCK_SIZE && count_odd(text.data + at, BLOCK_SIZE) == 0) {
        at += BLOCK_SIZE;
    }
    return text.size - at < BLOCK_SIZE && count_odd(text.data + at, text.size - at) == 0;
}

static bool take_string(span *rest, span *text)
{
    const uint8_t *end = take_mark(rest, '"') ? memchr(rest->data, '"', rest->size) : NULL;
    if (end == NULL) {
        return false;
    }
    *text = span_take(rest, (size_t)(end - rest->data));
    span_take(rest, 1);
    return is_plain(*text);
}

static bool take_name(span *rest, span *name)
{
    return take_string(rest, name) && take_mark(rest, ':');
}

static bool take_member(span *rest, span name, const char *field, call_item *item)
{
    if (field != NULL && span_equal(name, span_of_text(field))) {
        return item->value.data == NULL && take_string(rest, &item->value);
    }
    return span_equal(name, span_of_text("key")) && item->key.data == NULL &&
           take_string(rest, &item->key);
}

static bool take_item(span *rest, const char *field, call_item *item)
{
    *item = (call_item){0};
    if (!take_mark(rest, '{')) {
        return false;
    }
    if (take_mark(rest, '}')) {
        return true;
    }
    do {
        span name = NO_SPAN;
        if (!take_name(rest, &name) || !take_member(rest, name, field, item)) {
            return false;
        }
    } while (take_mark(rest, ','));
    return take_mark(rest, '}');
}

static bool take_items(span *rest, const char *field, size_t max_items, plain_body *body)
{
    if (body->is_batch || !take_mark(rest, '[')) {
        return false;
    }
    body->is_batch = true;
    do {
        body->items = memory_grow(body->items, body->count, &body->capacity, sizeof *body->items);
        if (body->count == max_items || !take_item(rest, field, &body->items[body->count++])) {
            return false;
        }
    } while (take_mark(rest, ','));
    return take_mark(rest, ']');
}

bool plain_body_read(span text, const char *field, size_t max_items, plain_body *body)
{
    if (!take_mark(&text, '{')) {
        return false;
    }
    do {
        span name = NO_SPAN;
        if (!take_name(&text, &name) || !(span_equal(name, span_of_text("items"))
                                              ? take_items(&text, field, max_items, body)
                                              : take_member(&text, name, field, &body->top))) {
            return false;
        }
    } while (take_mark(&text, ','));

    const bool is_closed = take_mark(&text, '}');
    skip_space(&text);
    return is_closed && text.size == 0 && !(body->is_batch && body->top.value.data != NULL);
}
