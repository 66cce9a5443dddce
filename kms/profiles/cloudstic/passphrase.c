#include "kms/profiles/cloudstic/passphrase.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/terminal.h"
#include "base/text.h"
#include "base/text_file.h"
#include "storage/prefix.h"

enum {
    PASSPHRASE_MAX_SIZE = 4096
};

status cs_passphrase_read(const settings *section, const char *key, cs_passphrase *origin,
                          error *err)
{
    const char *value = settings_get(section, key, NULL);
    *origin = (cs_passphrase){.section = section, .key = key};
    if (value == NULL) {
        return ST_OK;
    }
    if (text_equal(value, "terminal")) {
        origin->way = PASSPHRASE_TERMINAL;
        return ST_OK;
    }
    const bool is_file = text_starts_with(value, "file:");
    if ((!is_file && !text_starts_with(value, "env:")) || strchr(value, ':')[1] == '\0') {
        settings_blame(section, key, err, "\"%s\" takes file:PATH, env:NAME or terminal", key);
        error_hint(err, "it says where the secret is, and does not hold it");
        return ST_USAGE;
    }
    origin->way = is_file ? PASSPHRASE_FILE : PASSPHRASE_ENV;
    origin->place = strchr(value, ':') + 1;
    return ST_OK;
}

void cs_passphrase_forget(cs_passphrase *origin)
{
    free(TAKE(origin->asked_for));
    buf_clear(&origin->answer);
}

static status ask(const char *what, const char *tenant, buf *answer, error *err)
{
    AUTO(char) shown = text_escape(tenant);
    AUTO(char) prompt = string_format("\nCloudstic %s for %s (empty for none): ", what, shown);
    const terminal_question question = {.prompt = prompt, .limit = PASSPHRASE_MAX_SIZE};
    const status result = terminal_ask_secret(&question, answer, err);
    if (result == ST_NOT_FOUND) {
        return FAIL_HINT(err, ST_USAGE, "use --run in a terminal, or set it to file: or env:",
                         "%s = terminal, and this process has no terminal", what);
    }

    /* Ctrl-C answers "none". A stopped turn would be taken again, and would ask again. */
    return result == ST_STOPPED ? ST_OK : result;
}

static status get_typed(cs_passphrase *origin, const char *tenant, buf *out, error *err)
{
    if (!text_equal(origin->asked_for, tenant)) {
        cs_passphrase_forget(origin);
        PASS(ask(origin->key, tenant, &origin->answer, err));
        origin->asked_for = string_copy(tenant);
    }
    buf_append(out, buf_span(&origin->answer));
    return ST_OK;
}

/* Where each tenant has a place of its own, some may have nothing there. */
static status get_stored(const cs_passphrase *origin, const char *tenant, buf *out, error *err)
{
    const bool is_own = strstr(origin->place, "{tenant}") != NULL;
    AUTO(char) place = is_own ? prefix_expand(origin->place, tenant) : string_copy(origin->place);
    if (origin->way == PASSPHRASE_ENV) {
        const char *value = getenv(place);
        if (value == NULL && !is_own) {
            return FAIL(err, ST_USAGE, "the variable that \"%s\" names is not set", origin->key);
        }
        buf_append_text(out, value != NULL ? value : "");
        return ST_OK;
    }
    AUTO(char) path = settings_resolve(origin->section, place);
    if (is_own && access(path, F_OK) != 0 && errno == ENOENT) {
        return ST_OK;
    }
    return text_file_load(path, PASSPHRASE_MAX_SIZE, out, err);
}

status cs_passphrase_get(cs_passphrase *origin, const char *tenant, buf *out, error *err)
{
    if (origin->way == PASSPHRASE_TERMINAL) {
        PASS(get_typed(origin, tenant, out, err));
    } else if (origin->way != PASSPHRASE_NONE) {
        PASS(get_stored(origin, tenant, out, err));
    }
    while (out->size > 0 && out->data[out->size - 1] == '\n') {
        buf_truncate(out, out->size - 1);
    }
    return ST_OK;
}
