/* What the providers that are reached over HTTP, and speak JSON, have in common. Thread-safe. */
#pragma once

#include "base/http/call.h"
#include "base/http/url.h"
#include "base/json.h"
#include "base/settings.h"

#define REMOTE_SETTINGS "ca_file", "allow_http", "timeout"

/* Start from {0}. */
typedef struct {
    url_origin origin;
    buf url; /* without a closing slash */
    http_pool *pool;
} remote;

/* Connects to nothing yet. key is the setting to blame for url. default_ca_file may be NULL. */
status remote_open(const settings *section, const char *key, const char *url,
                   const char *default_ca_file, remote *service, error *err);
void remote_clear(remote *service);

/* Start from {0}. */
typedef struct {
    int code;
    json_t *json; /* NULL if the body is not JSON */
} remote_reply;

void remote_reply_clear(remote_reply *reply);

/* Replaces reply with the answer, whatever its code. */
status remote_fetch(const remote *service, http_loop *loop, const http_request *request,
                    remote_reply *reply, error *err);

/* Whether an HTTP code that comes without a better explanation is worth another try. */
bool remote_code_may_pass(int code);

/* A provider's own words, fit for a message: short, and without what could be a key or a token. */
NEVER_NULL char *remote_quote(const char *text);

/* Appends a value's text. Unlike json_to_text, it leaves no copy that is not wiped. */
void remote_encode(const json_t *value, buf *out);

/* Bytes as a new base64 string, and a field back into bytes. */
json_t *remote_bytes(span bytes);
bool remote_get_bytes(const json_t *object, const char *key, buf *out);
