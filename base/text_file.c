#include "base/text_file.h"

#include <fcntl.h>
#include <iconv.h>
#include <string.h>
#include <sys/stat.h>

#include "base/file.h"
#include "base/log.h"
#include "base/text.h"

#define CODE_PAGE "WINDOWS-1252"
#define PATH_HINT "check that the path names a file that this user may read"
#define SAVE_HINT "save it as plain text in UTF-8"

typedef struct {
    const char *bytes;
    size_t size;
    const char *meaning;
} signature;

/* The longer marks come first, since that of UTF-32LE starts with that of UTF-16LE. */
static const signature MARKS[] = {
    {"\xff\xfe\0\0", 4, "UTF-32LE"}, {"\0\0\xfe\xff", 4, "UTF-32BE"}, {"\xef\xbb\xbf", 3, "UTF-8"},
    {"\xff\xfe", 2, "UTF-16LE"},     {"\xfe\xff", 2, "UTF-16BE"},
};

static const signature CONTAINERS[] = {
    {"PK\3\4", 4, "a workbook or a ZIP archive"},
    {"\xd0\xcf\x11\xe0", 4, "an Office document"},
    {"\x1f\x8b", 2, "compressed with gzip"},
    {"%PDF-", 5, "a PDF document"},
    {"{\\rtf", 5, "an RTF document"},
};

static const signature *find_signature(span bytes, const signature *table, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (span_starts_with(bytes, span_of(table[i].bytes, table[i].size))) {
            return &table[i];
        }
    }
    return NULL;
}

/* Text in a code page hardly ever holds a valid sequence of UTF-8 beyond ASCII. */
static bool is_code_page(span bytes)
{
    bool stray = false;
    while (bytes.size > 0) {
        uint32_t code_point = 0;
        if (!utf8_take(&bytes, &code_point)) {
            stray = true;
            span_take(&bytes, 1);
        } else if (code_point >= 0x80) {
            return false;
        }
    }
    return stray;
}

/* No other text holds zeros, and in UTF-16 they fall on one side: the high byte of ASCII. */
static const char *guess_encoding(span bytes)
{
    size_t zeros[2] = {0, 0};
    for (size_t i = 0; i < bytes.size; i++) {
        zeros[i % 2] += bytes.data[i] == 0;
    }
    const size_t more = MAX_OF(zeros[0], zeros[1]);
    const size_t fewer = MIN_OF(zeros[0], zeros[1]);
    if (bytes.size % 2 == 0 && more > bytes.size / 8 && fewer <= more / 8) {
        return zeros[1] > zeros[0] ? "UTF-16LE" : "UTF-16BE";
    }
    return is_code_page(bytes) ? CODE_PAGE : "UTF-8";
}

/* Appends as much as is valid in that encoding, and leaves the rest. */
static status convert(const char *encoding, span *rest, buf *out, error *err)
{
    if (strcmp(encoding, "UTF-8") == 0) {
        const span whole = *rest;
        uint32_t code_point = 0;
        while (utf8_take(rest, &code_point)) {
        }
        buf_append(out, span_of(whole.data, whole.size - rest->size));
        return ST_OK;
    }

    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1) {
        return FAIL_HINT(err, ST_USAGE, SAVE_HINT, "this system cannot read %s", encoding);
    }
    char *from = (char *)rest->data;
    size_t unread = rest->size;
    size_t room = 3 * rest->size;
    char *to = (char *)buf_extend(out, room);
    (void)iconv(converter, &from, &unread, &to, &room);
    iconv_close(converter);

    buf_truncate(out, out->size - room);
    span_take(rest, rest->size - unread);
    return ST_OK;
}

/* Rewrites in place, and counts the lines that it passes. False at a byte that no text holds. */
static bool tidy(buf *text, unsigned *line)
{
    const span mark = span_of_text("\xef\xbb\xbf");

    size_t kept = 0;
    for (size_t i = 0; i < text->size; i++) {
        const uint8_t c = text->data[i];
        const bool starts_line = kept == 0 || text->data[kept - 1] == '\n';
        if (starts_line && span_starts_with(span_of(text->data + i, text->size - i), mark)) {
            /* Files that were joined with cat keep a mark each. */
            i += mark.size - 1;
        } else if (c == '\n' || c == '\r') {
            i += c == '\r' && text->data[i + 1] == '\n';
            text->data[kept++] = '\n';
            ++*line;
        } else if (c >= ' ' || c == '\t') {
            text->data[kept++] = c;
        } else if (c != '\x1a' || i + 1 < text->size) { /* DOS tools end a file with Ctrl-Z */
            return false;
        }
    }
    buf_truncate(text, kept);
    return true;
}

static status decode(span bytes, buf *out, bool *from_code_page, error *err)
{
    const signature *container = find_signature(bytes, CONTAINERS, COUNT_OF(CONTAINERS));
    if (container != NULL) {
        return FAIL_HINT(err, ST_USAGE, SAVE_HINT, "it is %s, not plain text", container->meaning);
    }

    const signature *mark = find_signature(bytes, MARKS, COUNT_OF(MARKS));
    const char *encoding = mark != NULL ? mark->meaning : guess_encoding(bytes);
    *from_code_page = strcmp(encoding, CODE_PAGE) == 0;
    SCOPED(buf) text = {0};
    PASS(convert(encoding, &bytes, &text, err));

    unsigned line = 1;
    if (!tidy(&text, &line)) {
        return FAIL_HINT(err, ST_USAGE, SAVE_HINT, "line %u holds binary data, not text", line);
    }
    if (bytes.size > 0) {
        return FAIL_HINT(err, ST_USAGE, SAVE_HINT,
                         "line %u is not valid %s: it is binary data, or in another encoding", line,
                         encoding);
    }
    buf_append(out, buf_span(&text));
    return ST_OK;
}

status text_decode(span bytes, buf *out, error *err)
{
    bool from_code_page = false;
    return decode(bytes, out, &from_code_page, err);
}

/* Stops as soon as it is over the limit, which a file's size can tell before anything is read. */
static status read_bytes(int fd, size_t limit, buf *bytes, error *err)
{
    enum {
        PIECE_SIZE = 64 << 10
    };

    struct stat info;
    bool too_large = fstat(fd, &info) == 0 && S_ISREG(info.st_mode) && (size_t)info.st_size > limit;
    for (size_t got = PIECE_SIZE; got == PIECE_SIZE && !too_large;) {
        if (file_read_fully(fd, buf_extend(bytes, PIECE_SIZE), PIECE_SIZE, &got, err) != ST_OK) {
            error_hint(err, PATH_HINT);
            return ST_USAGE;
        }
        buf_truncate(bytes, bytes->size - PIECE_SIZE + got);
        too_large = bytes->size > limit;
    }
    if (too_large) {
        return FAIL_HINT(err, ST_USAGE, "check that this is the file you meant",
                         "it is larger than the limit of %s", text_bytes(limit).text);
    }
    return ST_OK;
}

status text_file_read(int fd, const char *name, size_t limit, buf *out, error *err)
{
    SCOPED(buf) bytes = {0};
    bool from_code_page = false;
    TRY(read_bytes(fd, limit, &bytes, err), err, "%s", name);
    TRY(decode(buf_span(&bytes), out, &from_code_page, err), err, "%s", name);

    /* Nothing tells one code page from another, so the guess is not made in silence. */
    if (from_code_page) {
        log_warning("%s is not UTF-8, and was read as Windows-1252", name);
    }
    return ST_OK;
}

status text_file_load(const char *path, size_t limit, buf *out, error *err)
{
    SCOPED(descriptor) fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        error_set_errno(err, "cannot open %s", path);
        error_hint(err, PATH_HINT);
        return ST_USAGE;
    }
    return text_file_read(fd, path, limit, out, err);
}

span text_take_line(span *rest)
{
    const uint8_t *end = rest->size > 0 ? memchr(rest->data, '\n', rest->size) : NULL;
    const span line = span_take(rest, end != NULL ? (size_t)(end - rest->data) : rest->size);
    span_take(rest, 1);
    return line;
}

static bool is_blank(uint32_t c)
{
    return c == ' ' || c == '\t' || c == '\n' || c == '\r' || c == 0xa0;
}

span text_trim(span text)
{
    span trimmed = span_of(text.data, 0);
    while (text.size > 0) {
        const uint8_t *start = text.data;
        uint32_t c = 0;
        if (!utf8_take(&text, &c)) {
            span_take(&text, 1);
        }
        if (!is_blank(c)) {
            trimmed.data = trimmed.size == 0 ? start : trimmed.data;
            trimmed.size = (size_t)(text.data - trimmed.data);
        }
    }
    return trimmed;
}
