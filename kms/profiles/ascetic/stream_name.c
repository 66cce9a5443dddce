#include "kms/profiles/ascetic/stream_name.h"

#include <string.h>

#include "base/json.h"
#include "base/text.h"
#include "kms/profiles/ascetic/aad.h"

void stream_name_format(const char *type, const char *id, buf *name)
{
    while (*type != '\0') {
        const size_t size = strcspn(type, "%/");
        buf_append(name, span_of(type, size));
        type += size;
        if (*type != '\0') {
            buf_append_text(name, *type++ == '%' ? "%25" : "%2F");
        }
    }
    buf_append_byte(name, '/');
    buf_append_text(name, id);
}

/* The server must not be asked to read anything else as jsonb: that would fail a whole query. */
static bool is_json(const char *text)
{
    const size_t size = strlen(text);
    const bool is_plain_string = size >= 2 && text[0] == '"' && text[size - 1] == '"' &&
                                 strcspn(text + 1, "\"\\") == size - 2 &&
                                 text_is_printable(span_of(text, size));
    if (is_plain_string || aad_is_integer(text)) {
        return true;
    }
    AUTO(json_t) value = json_loads(text, JSON_DECODE_ANY | JSON_DECODE_INT_AS_REAL, NULL);
    return value != NULL;
}

bool stream_name_parse(const char *name, buf *type, const char **id)
{
    for (; *name != '/'; name++) {
        if (text_starts_with(name, "%25") || text_starts_with(name, "%2F")) {
            name += 2;
            buf_append_byte(type, *name == '5' ? '%' : '/');
        } else if (*name == '%' || *name == '\0') {
            return false;
        } else {
            buf_append_byte(type, (uint8_t)*name);
        }
    }
    *id = name + 1;
    return is_json(*id);
}
