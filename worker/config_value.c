#include "worker/config_value.h"

#include <ctype.h>
#include <string.h>

#include "base/text.h"
#include "base/text_file.h"

/* In a command, "a ; b" runs both. In SQL, "Name" in quotes is another table than Name. */
#define COMMAND_KEY "after_new_key"
#define SQL_KEY "table"

/* table itself, and such keys as event_table. */
static bool names_a_table(const char *key)
{
    const char *last_word = strrchr(key, '_');
    return strcmp(last_word != NULL ? last_word + 1 : key, SQL_KEY) == 0;
}

static bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static bool starts_comment(int c)
{
    return c == ';' || c == '#';
}

bool config_line_is_over(span rest)
{
    rest = text_trim(rest);
    return rest.size == 0 || starts_comment(rest.data[0]);
}

/* Only a plain comment after one word is dropped. Anything else could be part of the value. */
static status drop_comment(const char *key, const char *written, span *value, error *err)
{
    const char *mark = written;
    while (*mark != '\0' && !(starts_comment(*mark) && (mark == written || is_blank(mark[-1])))) {
        mark++;
    }
    *value = text_trim(span_of(written, (size_t)(mark - written)));
    if (*mark == '\0') {
        return ST_OK;
    }

    const bool one_word = strcspn(written, " \t") >= value->size;
    const bool set_apart = mark[1] == '\0' || is_blank(mark[1]);
    if (!one_word || !set_apart || strcmp(key, COMMAND_KEY) == 0) {
        return FAIL_HINT(err, ST_USAGE,
                         "put the whole value in quotes, or the comment on a line of its own",
                         "\"%c\" could start a comment or be part of the value", *mark);
    }
    return ST_OK;
}

static status unwrap(const char *key, const char *written, span *value, error *err)
{
    if (text_starts_with(written, "\u201c") || text_starts_with(written, "\u2018")) {
        return FAIL_HINT(err, ST_USAGE, "use plain quotes: \" or '",
                         "the value starts with a typographic quote");
    }
    const char quote = written[0];
    if (quote != '"' && quote != '\'') {
        return drop_comment(key, written, value, err);
    }

    const char *closing = strchr(written + 1, quote);
    if (closing == NULL) {
        return FAIL_HINT(err, ST_USAGE, "close it on the same line", "the quote is never closed");
    }
    if (!config_line_is_over(span_of_text(closing + 1)) || starts_comment(closing[1])) {
        /* The quotes are the value's own, as in "App"."Secrets" or "$HOME/backup" --now. */
        return drop_comment(key, written, value, err);
    }
    const size_t size = (size_t)(closing - written) + 1;
    const bool kept = quote == '"' && names_a_table(key);
    *value = kept ? span_of(written, size) : span_of(written + 1, size - 2);
    return ST_OK;
}

/* rest starts after "${". */
static status take_variable(span *rest, buf *value, error *err)
{
    size_t size = 0;
    while (size < rest->size && (isalnum(rest->data[size]) || rest->data[size] == '_')) {
        size++;
    }
    AUTO(char) name = string_copy_part((const char *)span_take(rest, size).data, size);
    if (size == 0 || !span_equal(span_take(rest, 1), span_of_text("}"))) {
        return FAIL_HINT(err, ST_USAGE, "write ${NAME} for a variable, or $${ for a plain ${",
                         "\"${\" is not followed by a variable's name and \"}\"");
    }

    const char *text = getenv(name);
    if (text == NULL) {
        error_set(err, "the environment variable %s is not set", name);
        error_hint(err, "export %s, or write $${ for a plain ${", name);
        return ST_USAGE;
    }
    buf_append_text(value, text);
    return ST_OK;
}

status config_check_values_size(size_t size, error *err)
{
    if (size > CONFIG_VALUES_MAX_SIZE) {
        return FAIL_HINT(err, ST_USAGE, "check what its variables hold",
                         "the config's values come to more than the limit of %s",
                         text_bytes(CONFIG_VALUES_MAX_SIZE).text);
    }
    return ST_OK;
}

status config_value_read(const char *key, const char *written, buf *value, error *err)
{
    span rest = NO_SPAN;
    PASS(unwrap(key, written, &rest, err));

    while (rest.size > 0) {
        if (span_starts_with(rest, span_of_text("$${"))) {
            span_take(&rest, 1);
            buf_append(value, span_take(&rest, 2));
        } else if (span_starts_with(rest, span_of_text("${"))) {
            span_take(&rest, 2);
            PASS(take_variable(&rest, value, err));
            PASS(config_check_values_size(value->size, err));
        } else {
            buf_append(value, span_take(&rest, 1));
        }
    }
    return ST_OK;
}
