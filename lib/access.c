#include "lib/access.h"

#include <arpa/inet.h>
#include <limits.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/http/url.h"
#include "base/text_file.h"

#define FIRST_OPTIONS_SIZE (offsetof(keyturn_options, timeout_ms) + sizeof(size_t))

enum {
    OPTIONS_MAX_SIZE = 4096,
    TOKEN_MAX_SIZE = 4096,
    TOKEN_FILE_MAX_SIZE = 64 << 10,
    USUAL_TIMEOUT_MS = 10 * 1000,
    LONGEST_TIMEOUT_MS = 3600 * 1000,
};

static const char UNIX_SCHEME[] = "http+unix://";

void service_access_clear(service_access *reach)
{
    free(reach->title);
    buf_clear(&reach->origin);
    free(reach->socket_path);
    buf_clear(&reach->token);
    free(reach->token_file);
    free(reach->cert_file);
    free(reach->key_file);
    free(reach->ca_file);
    *reach = (service_access){0};
}

/* Fields that an older caller lacks stay 0. Those that only a newer one has must be 0. */
static status widen_options(const keyturn_options *given, keyturn_options *options, error *err)
{
    if (given->size < FIRST_OPTIONS_SIZE || given->size > OPTIONS_MAX_SIZE) {
        return FAIL(err, ST_USAGE, "the options did not start from KEYTURN_OPTIONS_INIT");
    }
    for (size_t i = sizeof *options; i < given->size; i++) {
        if (((const uint8_t *)given)[i] != 0) {
            return FAIL(err, ST_USAGE, "an option is set that libkeyturn %s does not have",
                        KEYTURN_VERSION);
        }
    }
    memcpy(options, given, MIN_OF(given->size, sizeof *options));
    return ST_OK;
}

/* libcurl takes "localhost" for loopback itself, whatever a resolver would say. */
static bool is_loopback(const char *url)
{
    SCOPED(buf) host = {0};
    struct in_addr address = {0};
    if (!url_host(url, &host)) {
        return false;
    }
    const char *name = buf_text(&host);
    if (inet_pton(AF_INET, name, &address) == 1) {
        return ntohl(address.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    }
    return text_equal(name, "localhost") || text_equal(name, "[::1]");
}

static status read_socket_url(const char *url, service_access *reach, error *err)
{
    const char *path = url + strlen(UNIX_SCHEME);
    const size_t longest = sizeof((struct sockaddr_un){0}.sun_path) - 1;
    if (path[0] != '/' || strlen(path) > longest) {
        return FAIL(err, ST_USAGE, "%s must be followed by an absolute path of %zu bytes at most",
                    UNIX_SCHEME, longest);
    }
    reach->title = string_copy(url);
    reach->socket_path = string_copy(path);
    reach->is_local = true;
    buf_append_text(&reach->origin, "http://localhost");
    return ST_OK;
}

static status read_url(const char *url, service_access *reach, error *err)
{
    if (url == NULL) {
        return FAIL(err, ST_USAGE, "the options have no url");
    }
    if (text_starts_with(url, UNIX_SCHEME)) {
        return read_socket_url(url, reach, err);
    }
    url_origin origin;
    error why = {0};
    if (url_origin_parse(url, &origin, &why) != ST_OK) {
        return FAIL(err, ST_USAGE, "the url %s", why.message);
    }
    url_origin_format(&origin, &reach->origin);
    reach->title = string_copy(buf_text(&reach->origin));
    reach->is_local = is_loopback(reach->title);
    if (!origin.secure && !reach->is_local) {
        return FAIL_HINT(err, ST_USAGE, "use https://",
                         "%s is not on loopback, so keys would cross the network in the clear",
                         reach->title);
    }
    return ST_OK;
}

static status append_token(span text, buf *out, error *err)
{
    const span token = text_trim(text);
    if (token.size == 0 || token.size > TOKEN_MAX_SIZE) {
        return FAIL(err, ST_USAGE, "the token is empty, or over %d bytes long", TOKEN_MAX_SIZE);
    }
    for (size_t i = 0; i < token.size; i++) {
        if (token.data[i] <= ' ' || token.data[i] > '~') {
            return FAIL(err, ST_USAGE, "the token holds a blank, or is not printable ASCII");
        }
    }
    buf_append(out, token);
    return ST_OK;
}

status service_access_token(const service_access *reach, buf *out, error *err)
{
    if (reach->token_file == NULL) {
        buf_append(out, buf_span(&reach->token));
        return ST_OK;
    }
    SCOPED(buf) bytes = {0};
    SCOPED(buf) text = {0};
    TRY(file_load(reach->token_file, TOKEN_FILE_MAX_SIZE, &bytes, err), err, "token_file");
    TRY(text_decode(buf_span(&bytes), &text, err), err, "%s", reach->token_file);
    TRY(append_token(buf_span(&text), out, err), err, "%s", reach->token_file);
    return ST_OK;
}

/* Absolute, since the host may change its folder. Links stay, since they may be pointed anew. */
static status keep_path(const char *option, const char *path, char **kept, error *err)
{
    if (path == NULL) {
        return ST_OK;
    }
    char folder[PATH_MAX] = "";
    if (eaccess(path, R_OK) != 0 || (path[0] != '/' && getcwd(folder, sizeof folder) == NULL)) {
        return FAIL_ERRNO(err, ST_USAGE, "cannot read the %s %s", option, path);
    }
    *kept = path_join(folder, path);
    return ST_OK;
}

static status read_credential(const keyturn_options *options, service_access *reach, error *err)
{
    const int count =
        (options->token != NULL) + (options->token_file != NULL) + (options->cert_file != NULL);
    if (count != 1) {
        return FAIL(err, ST_USAGE, "the options need just one of token, token_file and cert_file");
    }
    if (options->key_file != NULL && options->cert_file == NULL) {
        return FAIL(err, ST_USAGE, "key_file needs cert_file");
    }
    if ((options->cert_file != NULL || options->ca_file != NULL) &&
        !text_starts_with(reach->title, "https://")) {
        return FAIL(err, ST_USAGE, "cert_file and ca_file need an https:// url");
    }
    PASS(keep_path("token_file", options->token_file, &reach->token_file, err));
    PASS(keep_path("cert_file", options->cert_file, &reach->cert_file, err));
    PASS(keep_path("key_file", options->key_file, &reach->key_file, err));
    PASS(keep_path("ca_file", options->ca_file, &reach->ca_file, err));
    if (options->token != NULL) {
        return append_token(span_of_text(options->token), &reach->token, err);
    }
    SCOPED(buf) trial = {0};
    return service_access_token(reach, &trial, err);
}

status service_access_read(const keyturn_options *given, service_access *reach, error *err)
{
    keyturn_options options = {0};
    PASS(widen_options(given, &options, err));
    if (options.timeout_ms > LONGEST_TIMEOUT_MS) {
        return FAIL(err, ST_USAGE, "timeout_ms is over an hour");
    }
    const size_t timeout_ms = options.timeout_ms > 0 ? options.timeout_ms : USUAL_TIMEOUT_MS;
    reach->timeout_us = (int64_t)timeout_ms * MILLISECOND_US;

    PASS(read_url(options.url, reach, err));
    return read_credential(&options, reach, err);
}
