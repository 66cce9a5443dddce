#include "kms/transit/internal.h"

#include "base/text.h"

status transit_open(const settings *section, transit **out, error *err)
{
    AUTO(transit) engine = memory_new(1, sizeof *engine);
    PASS(vault_server_open(section, &engine->server, err));
    PASS(vault_read_path(section, "mount", "transit", &engine->mount, err));
    PASS(vault_token_open(section, &engine->server, &engine->token, err));
    *out = TAKE(engine);
    return ST_OK;
}

void transit_free(transit *engine)
{
    if (engine->token != NULL) {
        vault_token_free(engine->token);
    }
    vault_server_clear(&engine->server);
    free(engine->mount);
    free(engine);
}

transit_place transit_where(const transit *engine)
{
    const vault_server *server = &engine->server;
    return (transit_place){buf_text(&server->service.url), server->namespace, engine->mount};
}

void transit_wake(transit *engine)
{
    vault_token_wake(engine->token);
}

http_loop *transit_borrow_loop(const transit *engine)
{
    return http_loop_borrow(engine->server.service.pool);
}

status transit_send(transit *engine, http_loop *loop, const vault_request *request,
                    remote_reply *reply, error *err)
{
    SCOPED(buf) first = {0};
    PASS(vault_token_get(engine->token, &first, err));
    PASS(vault_send(&engine->server, loop, request, buf_text(&first), reply, err));
    if (reply->code != 403) {
        return ST_OK;
    }

    SCOPED(buf) second = {0};
    vault_token_doubt(engine->token, buf_span(&first));
    PASS(vault_token_get(engine->token, &second, err));
    if (span_equal(buf_span(&first), buf_span(&second))) {
        return ST_OK;
    }
    return vault_send(&engine->server, loop, request, buf_text(&second), reply, err);
}

status transit_no_such_key(const transit *engine, const char *name, error *err)
{
    const transit_place place = transit_where(engine);
    return FAIL(err, ST_NOT_FOUND, "there is no key \"%s\" in %s%s%s at %s", name, place.namespace,
                place.namespace[0] != '\0' ? "/" : "", place.mount, place.address);
}

/* Unlike sys/mounts, this answers any token that may use some path of the mount. */
status transit_identify(transit *engine, http_loop *loop, buf *id, error *err)
{
    AUTO(char) path = string_format("sys/internal/ui/mounts/%s", engine->mount);
    const vault_request request = {"GET", path, NULL};
    SCOPED(remote_reply) reply = {0};
    PASS(transit_send(engine, loop, &request, &reply, err));
    const status result = vault_judge(&engine->server, &request, &reply, err);
    if (result == ST_USAGE) {
        error_hint(err, "check \"namespace\", \"mount\" and the token");
    }
    PASS(result);

    const json_t *data = json_object_get(reply.json, "data");
    const char *uuid = json_get_text(data, "uuid");
    if (!text_equal(json_get_text(data, "type"), "transit") || uuid == NULL || uuid[0] == '\0') {
        return FAIL_HINT(err, ST_USAGE, "check \"mount\"", "%s at %s is not a Transit engine",
                         engine->mount, transit_where(engine).address);
    }
    buf_append_text(id, uuid);
    return ST_OK;
}
