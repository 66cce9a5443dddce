/*
 * Reads the usual body of a key call in place, many times faster than Jansson and with no copy of a
 * plaintext. It takes only sound bodies whose strings are printable ASCII with no escape. All
 * others are for Jansson, to read or to find fault with.
 */
#pragma once

#include "base/buf.h"

/* Views into the body. Either may be absent. */
typedef struct {
    span value; /* of the call's own field, such as "plaintext" */
    span key;
} call_item;

/* Start from {0}. */
typedef struct {
    call_item top;
    bool is_batch;
    call_item *items;
    size_t count;
    size_t capacity;
} plain_body;

void plain_body_clear(plain_body *body);

/* field may be NULL. After false, body is good only for clearing. */
bool plain_body_read(span text, const char *field, size_t max_items, plain_body *body);
