/* The fields of a call's body. Errors are ST_USAGE, and quote no value. */
#pragma once

#include "base/json.h"

/* Lends a string, or gives NO_SPAN if there is no such field. */
status field_text(const json_t *object, const char *field, span *text, error *err);

/* Leaves *number alone if there is no such field. */
status field_count(const json_t *object, const char *field, int64_t *number, error *err);

/* Appends the bytes that a field's text stands for. It must be there. */
status field_decode(span text, const char *field, buf *bytes, error *err);

/* Appends "field":"base64" to a reply. */
void field_write_bytes(const char *field, span bytes, buf *reply);
