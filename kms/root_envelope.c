#include "kms/root_envelope.h"

#include <string.h>

#include "base/text.h"

static const char MAGIC[] = "KTRE\x01";

static void append_fact(buf *out, const char *fact)
{
    buf_append_text(out, fact);
    buf_append_byte(out, 0);
}

void envelope_begin(const char *type, const char *const *facts, size_t count, buf *out)
{
    buf_append_text(out, MAGIC);
    append_fact(out, type);
    for (size_t i = 0; i < count; i++) {
        append_fact(out, facts[i]);
    }
}

static const char *take_fact(span *rest)
{
    const uint8_t *end = rest->size > 0 ? memchr(rest->data, 0, rest->size) : NULL;
    return end != NULL ? (const char *)span_take(rest, (size_t)(end - rest->data) + 1).data : NULL;
}

status envelope_read(span wrapped, const char *type, size_t count, root_envelope *envelope,
                     error *err)
{
    span rest = wrapped;
    if (!span_equal(span_take(&rest, strlen(MAGIC)), span_of_text(MAGIC)) ||
        !text_equal(take_fact(&rest), type)) {
        return envelope_reject(err);
    }
    for (size_t i = 0; i < count; i++) {
        envelope->facts[i] = take_fact(&rest);
        if (envelope->facts[i] == NULL) {
            return envelope_reject(err);
        }
    }
    envelope->header = span_of(wrapped.data, wrapped.size - rest.size);
    envelope->sealed = rest;
    return rest.size > 0 ? ST_OK : envelope_reject(err);
}
