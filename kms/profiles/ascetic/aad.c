#include "kms/profiles/ascetic/aad.h"

#include <string.h>

#include "base/json.h"
#include "base/text.h"
#include "kms/profiles/ascetic/repr.h"

bool aad_is_integer(const char *text)
{
    const char *digits = text[0] == '-' ? text + 1 : text;
    if (digits[0] == '0') {
        return strcmp(text, "0") == 0;
    }
    return digits[0] != '\0' && digits[strspn(digits, "0123456789")] == '\0';
}

static bool is_uuid(const char *text)
{
    static const char FORM[] = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx";

    if (strlen(text) != strlen(FORM)) {
        return false;
    }
    for (size_t i = 0; FORM[i] != '\0'; i++) {
        if (strchr(FORM[i] == 'x' ? "0123456789abcdef" : "-", text[i]) == NULL) {
            return false;
        }
    }
    return true;
}

static bool decode_id(const char *json, buf *text)
{
    if (aad_is_integer(json)) {
        buf_append_text(text, json);
        return true;
    }
    AUTO(json_t) value = json_loads(json, JSON_DECODE_ANY, NULL);
    if (json_is_string(value)) {
        buf_append_text(text, json_string_value(value));
    }
    return json_is_string(value);
}

/* Appends the repr of each Python value that prints as text. Returns as python_repr does. */
static unicode_version add_reprs(const char *text, unicode_version known, names *reprs)
{
    SCOPED(buf) repr = {0};
    if (aad_is_integer(text)) {
        names_add(reprs, text);
    } else if (is_uuid(text)) {
        buf_format(&repr, "UUID('%s')", text);
        names_add(reprs, buf_text(&repr));
        buf_truncate(&repr, 0);
    }
    const unicode_version newest = python_repr(span_of_text(text), known, &repr);
    names_add(reprs, buf_text(&repr));
    return newest;
}

static unicode_version add_python(const stream_ref *stream, const char *id, unicode_version known,
                                  names *candidates)
{
    SCOPED(names) tenants = {0};
    SCOPED(names) ids = {0};
    SCOPED(buf) type = {0};
    const unicode_version of_tenant = add_reprs(stream->tenant, known, &tenants);
    const unicode_version of_type = python_repr(span_of_text(stream->type), known, &type);
    const unicode_version of_id = add_reprs(id, known, &ids);

    for (size_t i = 0; i < tenants.count * ids.count; i++) {
        AUTO(char) text =
            string_format("StreamId(tenant_id=%s, stream_type=%s, stream_id=%s)",
                          tenants.at[i / ids.count], buf_text(&type), ids.at[i % ids.count]);
        names_add(candidates, text);
    }
    return MAX_OF(of_tenant, MAX_OF(of_type, of_id));
}

status aad_candidates(const stream_ref *stream, names *candidates, error *err)
{
    SCOPED(buf) id = {0};
    if (!decode_id(stream->id, &id)) {
        return FAIL(err, ST_CORRUPT, "has a stream id that is neither a string nor an integer");
    }
    if (!utf8_valid(span_of_text(stream->tenant)) || !utf8_valid(span_of_text(stream->type))) {
        return FAIL(err, ST_CORRUPT, "has a tenant or a stream type that is not UTF-8");
    }

    /* Each round is for the Pythons that do not know the newest character of the round before. */
    unicode_version newest = add_python(stream, buf_text(&id), UNICODE_FUTURE, candidates);
    while (newest > UNICODE_OLDEST) {
        newest = add_python(stream, buf_text(&id), newest - 1, candidates);
    }

    AUTO(char) by_go = string_format("StreamId(tenantId=%s, streamType=%s, streamId=%s)",
                                     stream->tenant, stream->type, buf_text(&id));
    names_add(candidates, by_go);
    return ST_OK;
}
