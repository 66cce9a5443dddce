#include "tests/lib/mock.h"

#include <string.h>

_Thread_local keyturn_error library_error;

bool check_gives(keyturn_status got, keyturn_status wanted, const char *part, const char *file,
                 unsigned line)
{
    const char *message = got != KEYTURN_OK ? library_error.message : "";
    AUTO(char) what =
        string_format("wanted %s with \"%s\", got %s: %s", keyturn_status_name(wanted), part,
                      keyturn_status_name(got), message);
    return check_that(got == wanted && strstr(message, part) != NULL &&
                          strstr(message, MOCK_TOKEN) == NULL,
                      what, file, line);
}

keyturn_options mock_options(const mock *site)
{
    keyturn_options options = KEYTURN_OPTIONS_INIT;
    options.url = site->service.url;
    options.token = MOCK_TOKEN;
    options.timeout_ms = 300 * 1000;
    return options;
}

void mock_connect(mock *site, const keyturn_options *options)
{
    keyturn_client_free(site->client);
    CHECK_WORKS(keyturn_client_new(options, &site->client, SAID));
}

mock mock_start(const char *rules)
{
    mock site = {.service = proxy_start(NULL)};
    proxy_rules(&site.service, "%s", rules);
    const keyturn_options options = mock_options(&site);
    mock_connect(&site, &options);
    return site;
}

void mock_clear(mock *site)
{
    keyturn_client_free(site->client);
    proxy_clear(&site->service);
}

size_t mock_requests(const mock *site)
{
    return proxy_count(&site->service, "^POST ");
}

keyturn_status mock_seal(const mock *site, span plain, buf *out)
{
    const size_t start = out->size;
    const size_t capacity = keyturn_sealed_size(plain.size);
    size_t size = 1;
    const keyturn_status result = keyturn_seal(site->client, "acme", NULL, plain.data, plain.size,
                                               buf_extend(out, capacity), capacity, &size, SAID);
    CHECK_NUMBER(size, result == KEYTURN_OK ? capacity : 0);
    buf_truncate(out, start + size);
    return result;
}

keyturn_status mock_seal_a_word(const mock *site)
{
    SCOPED(buf) sealed = {0};
    return mock_seal(site, span_of_text("word"), &sealed);
}

int write_to_buf(void *out, const void *bytes, size_t size)
{
    CHECK(size > 0);
    buf_append(out, span_of(bytes, size));
    return 0;
}
