#include "worker/http/path.h"

#include <string.h>

#include "base/encoding.h"

/* Removes a slash and the segment after it. NO_SPAN if the text does not go on with a slash. */
static span take_segment(const char **rest)
{
    if (**rest != '/') {
        return NO_SPAN;
    }
    const span segment = span_of(*rest + 1, strcspn(*rest + 1, "/"));
    *rest += 1 + segment.size;
    return segment;
}

bool path_matches(const char *pattern, const char *path)
{
    while (*pattern != '\0') {
        const span wanted = take_segment(&pattern);
        const span given = take_segment(&path);
        if (given.data == NULL ||
            !(span_starts_with(wanted, span_of_text("{")) || span_equal(wanted, given))) {
            return false;
        }
    }
    return *path == '\0';
}

span path_segment(const char *pattern, const char *path, const char *place)
{
    while (*pattern != '\0') {
        const span given = take_segment(&path);
        if (span_equal(take_segment(&pattern), span_of_text(place))) {
            return given;
        }
    }
    return NO_SPAN;
}

bool path_decode(span text, buf *out)
{
    while (text.size > 0) {
        const uint8_t byte = span_take(&text, 1).data[0];
        if (byte != '%') {
            buf_append_byte(out, byte);
        } else if (text.size < 2 || !hex_decode(span_take(&text, 2), out)) {
            return false;
        }
        if (out->data[out->size - 1] == '\0') {
            return false;
        }
    }
    return true;
}
