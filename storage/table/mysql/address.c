#include "storage/table/mysql/address.h"

#include <curl/curl.h>
#include <string.h>
#include <strings.h>

#include "base/http/url.h"
#include "base/text.h"

enum {
    USUAL_PORT = 3306
};

DEFINE_AUTO(CURLU, curl_url_cleanup)

/* Appends a part of the URL. False if it has none. */
static bool get_part(CURLU *url, CURLUPart part, unsigned flags, buf *out)
{
    char *text = NULL;
    if (curl_url_get(url, part, &text, flags) != CURLUE_OK) {
        return false;
    }
    buf_append_text(out, text);
    explicit_bzero(text, strlen(text));
    curl_free(text);
    return true;
}

static char *copy_part(CURLU *url, CURLUPart part, unsigned flags)
{
    SCOPED(buf) text = {0};
    return get_part(url, part, flags, &text) ? string_copy(buf_text(&text)) : NULL;
}

/* A bare /, ? or # in a password ends the authority early, and leaves its @ further on. */
static bool is_misread(const char *text)
{
    const char *authority = strstr(text, "://") + strlen("://");
    const char *rest = authority + strcspn(authority, "/?#");
    return strpbrk(rest, "@#") != NULL || memchr(authority, '@', (size_t)(rest - authority)) !=
                                              memrchr(authority, '@', (size_t)(rest - authority));
}

static bool read_place(CURLU *url, maria_address *address)
{
    AUTO(char) host = copy_part(url, CURLUPART_HOST, 0);
    AUTO(char) port = copy_part(url, CURLUPART_PORT, 0);
    AUTO(char) path = copy_part(url, CURLUPART_PATH, CURLU_URLDECODE);
    address->user = copy_part(url, CURLUPART_USER, CURLU_URLDECODE);
    get_part(url, CURLUPART_PASSWORD, CURLU_URLDECODE, &address->password);
    if (host == NULL || path == NULL || strlen(path) < 2 || address->user == NULL) {
        return false;
    }
    address->host = host[0] == '[' ? string_copy_part(host + 1, strlen(host) - 2) : TAKE(host);
    address->port = port != NULL ? (unsigned)strtoul(port, NULL, 10) : USUAL_PORT;
    address->database = string_copy(path + 1);
    return address->port != 0 && address->user[0] != '\0';
}

static status read_tls(const settings *section, const char *mode, maria_address *address,
                       error *err)
{
    static const char *const MODES[] = {"disabled", "preferred", "required", "verify_identity"};

    const bool has_ca = address->ca_file != NULL;
    const bool has_key = address->key_file != NULL;
    size_t index = has_ca ? TLS_VERIFY_IDENTITY : has_key ? TLS_REQUIRED : TLS_PREFERRED;
    if (mode != NULL) {
        for (index = 0; index < COUNT_OF(MODES) && strcasecmp(mode, MODES[index]) != 0;) {
            index++;
        }
    }
    if (index == COUNT_OF(MODES)) {
        return SETTINGS_FAIL(section, "database", err,
                             "ssl-mode takes disabled, preferred, required or verify_identity");
    }
    address->tls = (maria_tls)index;
    if (has_ca && address->tls != TLS_VERIFY_IDENTITY) {
        return SETTINGS_FAIL(section, "database", err, "ssl-ca needs ssl-mode=verify_identity");
    }
    if (has_key != (address->certificate_file != NULL) || (has_key && index < TLS_REQUIRED)) {
        return SETTINGS_FAIL(section, "database", err,
                             "ssl-cert and ssl-key need each other, and an ssl-mode that "
                             "requires TLS");
    }
    return ST_OK;
}

static status read_options(const settings *section, char *query, maria_address *address, error *err)
{
    static const char *const NAMES[] = {"ssl-mode", "ssl-ca", "ssl-cert", "ssl-key", "socket"};

    AUTO(char) mode = NULL;
    char **const places[] = {&mode, &address->ca_file, &address->certificate_file,
                             &address->key_file, &address->socket};
    for (char *value = NULL; (value = strsep(&query, "&")) != NULL;) {
        const char *name = strsep(&value, "=");
        size_t i = 0;
        while (i < COUNT_OF(NAMES) && strcmp(name, NAMES[i]) != 0) {
            i++;
        }
        if (i == COUNT_OF(NAMES)) {
            settings_blame(section, "database", err, "the URL has the unknown option \"%s\"", name);
            error_hint(err, "its options are ssl-mode, ssl-ca, ssl-cert, ssl-key and socket");
            return ST_USAGE;
        }
        SCOPED(buf) text = {0};
        if (value == NULL || !url_decode(value, &text) || text.size == 0 || *places[i] != NULL) {
            return SETTINGS_FAIL(section, "database", err, "the URL's %s needs one value", name);
        }
        *places[i] = places[i] == &mode ? string_copy(buf_text(&text))
                                        : settings_resolve(section, buf_text(&text));
    }
    return read_tls(section, mode, address, err);
}

status maria_address_read(const settings *section, maria_address *address, error *err)
{
    const char *text = settings_get(section, "database", "");
    AUTO(CURLU) url = curl_url();
    if (url == NULL || strstr(text, "://") == NULL || is_misread(text) ||
        curl_url_set(url, CURLUPART_URL, text, CURLU_NON_SUPPORT_SCHEME) != CURLUE_OK ||
        !read_place(url, address)) {
        settings_blame(section, "database", err, "the address of its database is not a MySQL URL");
        error_hint(err, "write it as mysql://user:password@host:3306/name; in a password, write "
                        "@ as %%40, / as %%2F, ? as %%3F, # as %%23 and %% as %%25");
        return ST_USAGE;
    }
    AUTO(char) query = copy_part(url, CURLUPART_QUERY, 0);
    return read_options(section, query, address, err);
}

void maria_address_clear(maria_address *address)
{
    free(address->host);
    free(address->socket);
    free(address->user);
    buf_clear(&address->password);
    free(address->database);
    free(address->ca_file);
    free(address->certificate_file);
    free(address->key_file);
    *address = (maria_address){0};
}

void maria_address_format(const maria_address *address, buf *out)
{
    if (address->socket != NULL) {
        buf_format(out, "mysql socket=%s", address->socket);
    } else {
        buf_format(out, "mysql host=%s port=%u", address->host, address->port);
    }
    buf_format(out, " dbname=%s", address->database);
}
