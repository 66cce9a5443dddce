#include "base/text.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

bool utf8_take(span *rest, uint32_t *code_point)
{
    static const uint32_t SMALLEST[] = {0, 0, 0x80, 0x800, 0x10000};

    if (rest->size == 0) {
        return false;
    }
    const uint8_t lead = rest->data[0];
    const size_t size = lead < 0x80 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    if ((lead >= 0x80 && lead < 0xc0) || lead > 0xf4 || size > rest->size) {
        return false;
    }

    uint32_t value = size == 1 ? lead : lead & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((rest->data[i] & 0xc0) != 0x80) {
            return false;
        }
        value = value << 6 | (rest->data[i] & 0x3fU);
    }
    if (value < SMALLEST[size] || value > 0x10ffff || (value >= 0xd800 && value < 0xe000)) {
        return false;
    }
    *code_point = value;
    span_take(rest, size);
    return true;
}

bool utf8_valid(span text)
{
    uint32_t code_point = 0;
    while (utf8_take(&text, &code_point)) {
    }
    return text.size == 0;
}

static bool is_control(uint32_t c)
{
    return c < 0x20 || (c >= 0x7f && c < 0xa0);
}

/* Characters that take no room, break a line, or reorder what follows them. */
static bool is_invisible(uint32_t c)
{
    return c == 0x061c || c == 0x200b || c == 0x200e || c == 0x200f || c == 0xfeff ||
           (c >= 0x2028 && c <= 0x202e) || (c >= 0x2060 && c <= 0x2069);
}

bool text_is_printable(span text)
{
    uint32_t code_point = 0;
    while (utf8_take(&text, &code_point)) {
        if (is_control(code_point)) {
            return false;
        }
    }
    return text.size == 0;
}

static void append_escape(buf *out, uint32_t c)
{
    if (c == '\n' || c == '\r' || c == '\t') {
        buf_format(out, "\\%c", c == '\n' ? 'n' : c == '\r' ? 'r' : 't');
    } else if (c < 0x80) {
        buf_format(out, "\\x%02" PRIx32, c);
    } else {
        buf_format(out, "\\u%04" PRIx32, c);
    }
}

static char *escape(const char *text, bool for_terminal)
{
    SCOPED(buf) out = {0};
    span rest = span_of_text(text);
    while (rest.size > 0) {
        const span before = rest;
        uint32_t c = 0;
        if (!utf8_take(&rest, &c)) {
            buf_format(&out, "\\x%02x", span_take(&rest, 1).data[0]);
        } else if (for_terminal && (is_control(c) || is_invisible(c))) {
            append_escape(&out, c);
        } else {
            buf_append(&out, span_of(before.data, before.size - rest.size));
        }
    }
    return string_copy_part(buf_text(&out), out.size);
}

char *text_escape(const char *text)
{
    return escape(text, true);
}

char *text_repair(const char *text)
{
    return escape(text, false);
}

bool text_starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

bool text_equal(const char *a, const char *b)
{
    return a == NULL || b == NULL ? a == b : strcmp(a, b) == 0;
}

enum {
    SUGGEST_MAX_SIZE = 64
};

static size_t edit_distance(const char *a, const char *b)
{
    const size_t b_size = strnlen(b, SUGGEST_MAX_SIZE);
    size_t row[SUGGEST_MAX_SIZE + 1];
    for (size_t j = 0; j <= b_size; j++) {
        row[j] = j;
    }
    for (size_t i = 0; a[i] != '\0'; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= b_size; j++) {
            const size_t replaced = diagonal + (a[i] != b[j - 1]);
            const size_t shifted = MIN_OF(row[j], row[j - 1]) + 1;
            diagonal = row[j];
            row[j] = MIN_OF(replaced, shifted);
        }
    }
    return row[b_size];
}

const char *text_suggest(const char *word, const char *const *choices)
{
    const char *best = NULL;
    size_t best_distance = strlen(word) < 4 ? 2 : 3;
    for (; *choices != NULL && strlen(word) <= SUGGEST_MAX_SIZE; choices++) {
        const size_t distance = strcasecmp(word, *choices) == 0 ? 0 : edit_distance(word, *choices);
        if (distance < best_distance) {
            best = *choices;
            best_distance = distance;
        }
    }
    return best;
}

label text_bytes(uint64_t bytes)
{
    static const char *const UNITS[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};

    double value = (double)bytes;
    size_t unit = 0;
    /* From here on it would be rounded to 1024.0. */
    while (value >= 1023.95) {
        value /= 1024;
        unit++;
    }
    label out;
    (void)snprintf(out.text, sizeof out.text, "%.*f %s", unit == 0 ? 0 : 1, value, UNITS[unit]);
    return out;
}

label text_count(uint64_t number)
{
    char digits[24];
    const int size = snprintf(digits, sizeof digits, "%" PRIu64, number);

    label out = {{0}};
    char *next = out.text;
    for (int i = 0; i < size; i++) {
        if (i > 0 && (size - i) % 3 == 0) {
            *next++ = ',';
        }
        *next++ = digits[i];
    }
    return out;
}

const char *text_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

bool text_to_number(const char *text, int64_t *number)
{
    if (text[0] == '\0' || text[strspn(text, "0123456789")] != '\0') {
        return false;
    }
    errno = 0;
    *number = strtoll(text, NULL, 10);
    return errno == 0;
}

/* The bytes in one unit, or 0 if there is no such unit. */
static double unit_size(const char *unit)
{
    static const char LETTERS[] = "kmgt";

    if (unit[0] == '\0' || strcasecmp(unit, "b") == 0) {
        return 1;
    }
    const char *letter = strchr(LETTERS, unit[0] | 0x20);
    const bool binary = unit[1] == '\0' || strcasecmp(unit + 1, "ib") == 0;
    if (letter == NULL || (!binary && strcasecmp(unit + 1, "b") != 0)) {
        return 0;
    }
    double size = 1;
    for (const char *step = LETTERS; step <= letter; step++) {
        size *= binary ? 1024 : 1000;
    }
    return size;
}

bool text_to_bytes(const char *text, int64_t *bytes)
{
    char *end = NULL;
    const double number = strtod(text, &end);
    if (end == text || end != text + strspn(text, "0123456789.")) {
        return false;
    }
    const double unit = unit_size(end + strspn(end, " "));
    if (unit == 0 || number * unit >= 0x1p62) {
        return false;
    }
    /* To the nearest byte, since a double holds 4.1 as a little less. */
    const double exact = number * unit;
    *bytes = (int64_t)exact;
    if (exact - (double)*bytes >= 0.5) {
        ++*bytes;
    }
    return true;
}
