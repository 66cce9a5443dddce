#include "worker/commands/slot_secret.h"

#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "base/terminal.h"
#include "base/text_file.h"
#include "kms/bip39.h"

enum {
    SECRET_FILE_MAX_SIZE = 8 << 10,
    TYPED_MAX_SIZE = 4000, /* a terminal cuts a longer line without a word */
};

static bool lacks_words(span phrase)
{
    return bip39_count_words(phrase) < BIP39_PHRASE_WORDS;
}

static status decode(slot_kind kind, span text, bool is_new, buf *secret_bytes, error *err)
{
    if (kind == SLOT_KIND_PASSWORD) {
        PASS(password_normalise(text, secret_bytes, err));
        return is_new ? password_check_new(buf_span(secret_bytes), err) : ST_OK;
    }
    AUTO(secret) spelt = NULL;
    PASS(bip39_parse(text, &spelt, err));
    buf_append(secret_bytes, secret_span(spelt));
    return ST_OK;
}

static status ask(const char *prompt, slot_kind kind, bool is_new, buf *secret_bytes, error *err)
{
    const bool is_phrase = kind == SLOT_KIND_RECOVERY;
    const terminal_question question = {prompt, TYPED_MAX_SIZE, is_phrase ? lacks_words : NULL};
    SCOPED(buf) typed = {0};
    const status result = terminal_ask_secret(&question, &typed, err);
    if (result == ST_NOT_FOUND) {
        error_set(err, "there is no terminal to ask for the %s", slot_kind_secret(kind));
        error_hint(err, "give --%s-file FILE", is_phrase ? "phrase" : "password");
        return ST_USAGE;
    }
    PASS(result);
    return decode(kind, buf_span(&typed), is_new, secret_bytes, err);
}

static status read_typed(const char *tenant, slot_kind kind, bool is_new, buf *secret_bytes,
                         error *err)
{
    AUTO(char) shown = text_escape(tenant);
    AUTO(char) prompt =
        string_format("%s %s for %s: ", is_new ? "A new" : "The", slot_kind_secret(kind), shown);
    PASS(ask(prompt, kind, is_new, secret_bytes, err));
    if (!is_new) {
        return ST_OK;
    }

    SCOPED(buf) again = {0};
    PASS(ask("The same again: ", kind, false, &again, err));
    if (!span_equal(buf_span(secret_bytes), buf_span(&again))) {
        return FAIL_HINT(err, ST_USAGE, "nothing was changed; try again",
                         "the two passwords differ");
    }
    return ST_OK;
}

status slot_secret_read(const char *tenant, slot_kind kind, const char *path, bool is_new,
                        buf *secret_bytes, error *err)
{
    if (path == NULL) {
        return read_typed(tenant, kind, is_new, secret_bytes, err);
    }
    SCOPED(buf) text = {0};
    PASS(text_file_load(path, SECRET_FILE_MAX_SIZE, &text, err));
    TRY(decode(kind, buf_span(&text), is_new, secret_bytes, err), err, "%s", path);
    return ST_OK;
}

status slot_secret_show(span text, error *err)
{
    struct stat output = {0};
    struct stat nowhere;
    if (fstat(STDOUT_FILENO, &output) == 0 && stat("/dev/null", &nowhere) == 0 &&
        S_ISCHR(output.st_mode) && output.st_rdev == nowhere.st_rdev) {
        return FAIL_HINT(err, ST_USAGE, "let them be shown, or give --phrase-file FILE",
                         "standard output is closed or discarded, so nobody would see the words");
    }
    TRY(file_write_fully(STDOUT_FILENO, text, err), err, "standard output");
    if (S_ISREG(output.st_mode) && fsync(STDOUT_FILENO) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "standard output");
    }
    return ST_OK;
}
