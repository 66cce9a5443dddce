#include "worker/serve/calls/fields.h"

#include "base/encoding.h"

status field_text(const json_t *object, const char *field, span *text, error *err)
{
    const json_t *value = json_object_get(object, field);
    if (value != NULL && !json_is_string(value)) {
        return FAIL(err, ST_USAGE, "\"%s\" must be a string", field);
    }
    *text = span_of(json_string_value(value), json_string_length(value));
    return ST_OK;
}

status field_count(const json_t *object, const char *field, int64_t *number, error *err)
{
    const json_t *value = json_object_get(object, field);
    if (value == NULL) {
        return ST_OK;
    }
    if (!json_is_integer(value) || json_integer_value(value) < 0) {
        return FAIL(err, ST_USAGE, "\"%s\" must be a whole number, 0 or more", field);
    }
    *number = json_integer_value(value);
    return ST_OK;
}

status field_decode(span text, const char *field, buf *bytes, error *err)
{
    if (text.data == NULL) {
        return FAIL(err, ST_USAGE, "\"%s\" is missing", field);
    }
    if (!base64_decode_strict(text, bytes)) {
        return FAIL_HINT(err, ST_USAGE,
                         "use the standard alphabet with + and /, pad with =, and break no lines",
                         "\"%s\" is not base64", field);
    }
    return ST_OK;
}

void field_write_bytes(const char *field, span bytes, buf *reply)
{
    buf_append_byte(reply, '"');
    buf_append_text(reply, field);
    buf_append_text(reply, "\":\"");
    base64_encode(bytes, reply);
    buf_append_byte(reply, '"');
}
