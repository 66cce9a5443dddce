#include "kms/key_file.h"

#include <ctype.h>
#include <string.h>

#include "base/encoding.h"
#include "base/file.h"
#include "base/text.h"
#include "base/text_file.h"

#define FORMS_HINT                                                                \
    "a root key is 64 hex digits, 44 characters of base64, or 32 raw bytes; for " \
    "a new one, run `keyturn keygen FILE`"

/*
 * A key of 32 bytes that is really a password or 32 hex digits must not pass for a raw one. Random
 * bytes come through here less than once in a billion times. Windows-1252 gives nearly every byte a
 * meaning, so there only two may lie outside printable ASCII.
 */
static bool looks_typed(span content)
{
    enum {
        FOREIGN_MAX = 2,
        WIDE_ZEROS_MIN = 8,
    };

    size_t foreign = 0;
    size_t zeros = 0;
    for (size_t i = 0; i < content.size; i++) {
        foreign += content.data[i] >= 0x80 || (content.data[i] < ' ' && !isspace(content.data[i]));
        zeros += content.data[i] == 0;
    }
    SCOPED(buf) text = {0};
    error ignored = {0};
    return text_decode(content, &text, &ignored) == ST_OK &&
           (utf8_valid(content) || foreign <= FOREIGN_MAX || zeros >= WIDE_ZEROS_MIN);
}

/* People keep the quotes that stood around a value. */
static span unquote(span text)
{
    const bool quoted = text.size >= 2 && text.data[0] == text.data[text.size - 1] &&
                        (text.data[0] == '"' || text.data[0] == '\'');
    return quoted ? span_of(text.data + 1, text.size - 2) : text;
}

/* False if the text is not hex. Tools wrap hex at 60 digits, or set its bytes apart. */
static bool gather_hex(span text, buf *digits)
{
    if (span_starts_with(text, span_of_text("0x")) || span_starts_with(text, span_of_text("0X"))) {
        span_take(&text, 2);
    }
    for (size_t i = 0; i < text.size; i++) {
        if (isxdigit(text.data[i])) {
            buf_append_byte(digits, text.data[i]);
        } else if (strchr(" \t\n:", text.data[i]) == NULL) {
            return false;
        }
    }
    return true;
}

static status decode_text(span content, buf *bytes, error *err)
{
    SCOPED(buf) decoded = {0};
    if (text_decode(content, &decoded, err) != ST_OK) {
        return FAIL_HINT(err, ST_USAGE, FORMS_HINT, "the key is %zu bytes of binary data, not %d",
                         content.size, KEY_SIZE);
    }
    const span text = unquote(text_trim(buf_span(&decoded)));
    if (text.size == 0) {
        return FAIL_HINT(err, ST_USAGE, FORMS_HINT, "the key is empty");
    }

    /* Hex goes first, so that a key in hex that was cut short never passes for base64. */
    SCOPED(buf) digits = {0};
    if (gather_hex(text, &digits)) {
        if (!hex_decode(buf_span(&digits), bytes) || bytes->size != KEY_SIZE) {
            return FAIL_HINT(err, ST_USAGE, FORMS_HINT, "the key has %zu hex digits, not %d",
                             digits.size, 2 * KEY_SIZE);
        }
        return ST_OK;
    }
    if (!base64_decode(text, bytes)) {
        return FAIL_HINT(err, ST_USAGE, FORMS_HINT, "the key is text, but neither hex nor base64");
    }
    if (bytes->size != KEY_SIZE) {
        return FAIL_HINT(err, ST_USAGE, FORMS_HINT,
                         "the key is not hex, and as base64 it holds %zu bytes, not %d",
                         bytes->size, KEY_SIZE);
    }
    return ST_OK;
}

status key_file_parse(span content, secret **key, error *err)
{
    if (content.size > KEY_FILE_MAX_SIZE) {
        return FAIL_HINT(err, ST_USAGE, FORMS_HINT, "the key is larger than the limit of %s",
                         text_bytes(KEY_FILE_MAX_SIZE).text);
    }
    SCOPED(buf) bytes = {0};
    if (content.size == KEY_SIZE && !looks_typed(content)) {
        buf_append(&bytes, content);
    } else {
        PASS(decode_text(content, &bytes, err));
    }
    *key = secret_new();
    memcpy((*key)->bytes, buf_text(&bytes), KEY_SIZE);
    return ST_OK;
}

status key_file_read(const char *path, buf *content, error *err)
{
    if (file_load(path, KEY_FILE_MAX_SIZE, content, err) != ST_OK) {
        error_hint(err, "check the path, and that this user may read it; " FORMS_HINT);
        return ST_USAGE;
    }
    return ST_OK;
}

status key_file_load(const char *path, secret **key, error *err)
{
    SCOPED(buf) content = {0};
    PASS(key_file_read(path, &content, err));
    TRY(key_file_parse(buf_span(&content), key, err), err, "%s", path);
    return ST_OK;
}

status key_file_create(const char *path, error *err)
{
    AUTO(secret) key = NULL;
    PASS(secret_generate(&key, err));

    SCOPED(buf) text = {0};
    hex_encode(secret_span(key), &text);
    buf_append_byte(&text, '\n');

    const status result = file_create(path, 0600, buf_span(&text), err);
    if (result == ST_REFUSED) {
        error_hint(err, "a key file is never overwritten; choose another name");
    }
    return result;
}
