#include "worker/serve/options.h"

#include "base/clock.h"

static const char *const KEYS[] = {
    "listen",         "tls_cert",     "tls_key",   "client_ca",
    "proxy_ends_tls", "max_body",     "max_batch", "max_connections",
    "timeout",        "idle_timeout", NULL,
};

void serve_options_clear(serve_options *options)
{
    free(options->tls.certificate);
    free(options->tls.key);
    free(options->tls.client_ca);
    *options = (serve_options){0};
}

static status read_path(const settings *section, const char *key, bool is_required, char **path,
                        error *err)
{
    const char *value = settings_get(section, key, NULL);
    if (value != NULL || is_required) {
        PASS(settings_require(section, key, &value, err));
        *path = settings_resolve(section, value);
    }
    return ST_OK;
}

static status read_tls(const settings *section, tls_files *files, error *err)
{
    const bool has_tls = settings_get(section, "tls_cert", NULL) != NULL ||
                         settings_get(section, "tls_key", NULL) != NULL ||
                         settings_get(section, "client_ca", NULL) != NULL;
    PASS(read_path(section, "tls_cert", has_tls, &files->certificate, err));
    PASS(read_path(section, "tls_key", has_tls, &files->key, err));
    return read_path(section, "client_ca", false, &files->client_ca, err);
}

static status read_timeout(const settings *section, const char *key, int64_t *value_us, error *err)
{
    PASS(settings_duration(section, key, value_us, err));
    if (*value_us < SECOND_US || *value_us > DAY_US) {
        return SETTINGS_FAIL(section, key, err, "%s must be from 1s to 1d", key);
    }
    return ST_OK;
}

status serve_options_read(const settings *section, serve_options *options, error *err)
{
    http_options *http = &options->http;
    http->max_connections = 256;
    http->timeout_us = 30 * SECOND_US;
    http->idle_timeout_us = 2 * MINUTE_US;
    options->max_body = 4 << 20;
    options->max_batch = 1000;

    PASS(settings_allow(section, KEYS, NULL, err));
    PASS(address_read(section, "listen", "127.0.0.1:8060", &http->address, err));
    PASS(read_tls(section, &options->tls, err));
    PASS(settings_flag(section, "proxy_ends_tls", &options->proxy_ends_tls, err));
    PASS(settings_bytes(section, "max_body", 1 << 10, 256 << 20, &options->max_body, err));
    PASS(settings_number(section, "max_batch", 1, 100000, &options->max_batch, err));
    PASS(settings_number(section, "max_connections", 1, 10000, &http->max_connections, err));
    PASS(read_timeout(section, "timeout", &http->timeout_us, err));
    return read_timeout(section, "idle_timeout", &http->idle_timeout_us, err);
}

status serve_options_check_exposure(const settings *section, const serve_options *options,
                                    error *err)
{
    if (options->tls.certificate != NULL || options->proxy_ends_tls ||
        address_is_local(&options->http.address)) {
        return ST_OK;
    }
    AUTO(char) address = address_format(&options->http.address);
    settings_blame(section, "listen", err,
                   "plain HTTP on %s would show tokens and keys to the network", address);
    error_hint(err, "set tls_cert and tls_key; or, if only a proxy that ends TLS can reach that "
                    "address, proxy_ends_tls = true");
    return ST_USAGE;
}

bool serve_options_listen_alike(const serve_options *a, const serve_options *b)
{
    AUTO(char) first = address_format(&a->http.address);
    AUTO(char) second = address_format(&b->http.address);
    return text_equal(first, second) && a->http.max_connections == b->http.max_connections &&
           a->http.timeout_us == b->http.timeout_us &&
           a->http.idle_timeout_us == b->http.idle_timeout_us;
}
