#include "kms/transit/server.h"

#include <string.h>

#include "base/text.h"

enum {
    PATH_MAX_SIZE = 512,
};

static bool is_plain_path(const char *path)
{
    static const char LETTERS[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
                                  "0123456789_-./";
    AUTO(char) framed = string_format("/%s/", path);
    return path[strspn(path, LETTERS)] == '\0' && strlen(path) <= PATH_MAX_SIZE &&
           strstr(framed, "//") == NULL && strstr(framed, "/./") == NULL &&
           strstr(framed, "/../") == NULL;
}

status vault_read_path(const settings *section, const char *key, const char *fallback, char **path,
                       error *err)
{
    const char *text = settings_get(section, key, fallback);
    text += strspn(text, "/");
    size_t size = strlen(text);
    while (size > 0 && text[size - 1] == '/') {
        size--;
    }
    *path = string_copy_part(text, size);
    if (!is_plain_path(*path) && (size > 0 || fallback[0] != '\0')) {
        return SETTINGS_FAIL(section, key, err,
                             "%s must be a path made of letters, digits and _-./", key);
    }
    return ST_OK;
}

status vault_server_open(const settings *section, vault_server *server, error *err)
{
    const char *address = NULL;
    PASS(settings_require(section, "address", &address, err));
    PASS(remote_open(section, "address", address, NULL, &server->service, err));
    return vault_read_path(section, "namespace", "", &server->namespace, err);
}

void vault_server_clear(vault_server *server)
{
    remote_clear(&server->service);
    free(TAKE(server->namespace));
}

status vault_send(const vault_server *server, http_loop *loop, const vault_request *request,
                  const char *token, remote_reply *reply, error *err)
{
    SCOPED(http_fields) headers = {0};
    http_fields_add(&headers, "x-vault-request", "true");
    http_fields_add(&headers, "x-vault-token", token);
    if (server->namespace[0] != '\0') {
        http_fields_add(&headers, "x-vault-namespace", server->namespace);
    }

    SCOPED(buf) body = {0};
    if (request->body != NULL) {
        http_fields_add(&headers, "content-type", "application/json");
        remote_encode(request->body, &body);
    }
    AUTO(char) url = string_format("%s/v1/%s", buf_text(&server->service.url), request->path);
    const http_request sent = {
        .method = request->method,
        .url = url,
        .headers = &headers,
        .body = buf_span(&body),
    };
    return remote_fetch(&server->service, loop, &sent, reply, err);
}

const char *vault_complaint(const remote_reply *reply)
{
    const char *text = json_string_value(json_array_get(json_object_get(reply->json, "errors"), 0));
    return text != NULL ? text : "";
}

/* A standby that cannot forward redirects, and one that lags behind answers 412. */
static bool may_pass(int code)
{
    return remote_code_may_pass(code) || code == 307 || code == 412 || code == 472 || code == 473;
}

static const char *hint_for(int code)
{
    switch (code) {
    case 307:
        return "if this lasts, set \"address\" to the active node or its load balancer";
    case 403:
        return TRANSIT_POLICY_HINT;
    case 503:
        return "if the server is sealed, unseal it";
    default:
        return may_pass(code) ? "" : "check \"address\", \"namespace\" and \"mount\"";
    }
}

status vault_judge(const vault_server *server, const vault_request *request,
                   const remote_reply *reply, error *err)
{
    const char *url = buf_text(&server->service.url);
    if (reply->code == 204 || (reply->code == 200 && json_is_object(reply->json))) {
        return ST_OK;
    }
    if (reply->code == 200) {
        return FAIL_HINT(err, ST_RETRY, "if this lasts, check that \"address\" is Vault or OpenBao",
                         "the reply from %s is cut off or is not JSON", url);
    }
    AUTO(char) complaint = remote_quote(vault_complaint(reply));
    return FAIL_HINT(err, may_pass(reply->code) ? ST_RETRY : ST_USAGE, hint_for(reply->code),
                     "%s answered %d to %s %s%s%s", url, reply->code, request->method,
                     request->path, complaint[0] != '\0' ? ": " : "", complaint);
}
