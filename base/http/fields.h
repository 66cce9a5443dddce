/* Names with values, in order: the headers of a request or reply, a query, or a form. */
#pragma once

#include "base/buf.h"
#include "base/memory.h"

typedef struct {
    char *name;
    char *value;
} http_field;

/* Owns its text, and wipes it when cleared, since a header may hold a token. Start from {0}. */
typedef struct {
    http_field *at;
    size_t count;
    size_t capacity;
} http_fields;

void http_fields_clear(http_fields *fields);

/* Appends a copy, unless value is NULL. */
void http_fields_add(http_fields *fields, const char *name, const char *value);

/* Appends copies of more, which may be NULL. */
void http_fields_add_all(http_fields *fields, const http_fields *more);

/* Adds a header; if the name is there already, extends its value after a comma. */
void http_fields_join(http_fields *fields, const char *name, const char *value);

/* The value of the first field of that name, in any case; or NULL. */
const char *http_fields_get(const http_fields *fields, const char *name);

/* Sorts by name, then by value, as bytes. */
void http_fields_sort(http_fields *fields);

/* Appends a=1&b=2, percent-encoded and sorted, which is also the form that AWS signs. */
void http_fields_encode(const http_fields *fields, buf *out);
