#include "kms/profiles/ascetic/repr.h"

#include <string.h>
#include <unicode/uchar.h>

#include "base/text.h"

static const unicode_version NEVER_PRINTED = UNICODE_FUTURE + 1;

/* The version of Unicode from which Python prints a code point as it is. */
static unicode_version printed_since(uint32_t code_point)
{
    if (code_point < 0x80) {
        return code_point >= ' ' && code_point != 0x7f ? 0 : NEVER_PRINTED;
    }
    const UChar32 character = (UChar32)code_point;
    if (u_charType(character) == U_UNASSIGNED) {
        return U_IS_UNICODE_NONCHAR(character) ? NEVER_PRINTED : UNICODE_FUTURE;
    }
    if ((U_GET_GC_MASK(character) & (U_GC_C_MASK | U_GC_Z_MASK)) != 0) {
        return NEVER_PRINTED;
    }
    UVersionInfo age;
    u_charAge(character, age);
    return age[0] * 100U + age[1];
}

static void append_escape(uint32_t code_point, buf *out)
{
    if (code_point == '\t') {
        buf_append_text(out, "\\t");
    } else if (code_point == '\n') {
        buf_append_text(out, "\\n");
    } else if (code_point == '\r') {
        buf_append_text(out, "\\r");
    } else if (code_point <= 0xff) {
        buf_format(out, "\\x%02x", code_point);
    } else if (code_point <= 0xffff) {
        buf_format(out, "\\u%04x", code_point);
    } else {
        buf_format(out, "\\U%08x", code_point);
    }
}

static bool holds(span text, char character)
{
    return text.size > 0 && memchr(text.data, character, text.size) != NULL;
}

unicode_version python_repr(span text, unicode_version known, buf *out)
{
    const uint8_t quote = holds(text, '\'') && !holds(text, '"') ? '"' : '\'';
    unicode_version newest = 0;
    uint32_t code_point = 0;

    buf_append_byte(out, quote);
    for (span before = text; utf8_take(&text, &code_point); before = text) {
        const unicode_version since = printed_since(code_point);
        if (since > known) {
            append_escape(code_point, out);
            continue;
        }
        if (code_point == quote || code_point == '\\') {
            buf_append_byte(out, '\\');
        }
        buf_append(out, span_of(before.data, before.size - text.size));
        newest = MAX_OF(newest, since);
    }
    buf_append_byte(out, quote);
    return newest;
}
