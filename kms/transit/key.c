#include <inttypes.h>
#include <string.h>

#include "base/crash.h"
#include "base/text.h"
#include "kms/transit/internal.h"

void transit_key_clear(transit_key *key)
{
    json_decref(key->created);
    *key = (transit_key){0};
}

int64_t transit_key_created(const transit_key *key, int64_t version)
{
    AUTO(char) number = string_format("%" PRId64, version);
    return json_get_number(key->created, number);
}

/* A missing mount or namespace is a 404 with an error in it, and a proxy's has no such list. */
static bool says_missing(const remote_reply *reply)
{
    const json_t *errors = json_object_get(reply->json, "errors");
    return reply->code == 404 && json_is_array(errors) && json_array_size(errors) == 0;
}

status transit_key_read(transit *engine, http_loop *loop, const char *name, transit_key *key,
                        error *err)
{
    AUTO(char) path = string_format("%s/keys/%s", engine->mount, name);
    const vault_request request = {"GET", path, NULL};
    SCOPED(remote_reply) reply = {0};
    PASS(transit_send(engine, loop, &request, &reply, err));
    if (says_missing(&reply)) {
        return transit_no_such_key(engine, name, err);
    }
    PASS(vault_judge(&engine->server, &request, &reply, err));

    const json_t *data = json_object_get(reply.json, "data");
    const char *type = json_get_text(data, "type");
    if (type == NULL || json_get_number(data, "latest_version") < 1) {
        return FAIL_HINT(err, ST_USAGE, "check \"mount\"", "%s is not a Transit key", path);
    }
    transit_key_clear(key);
    *key = (transit_key){
        .latest_version = json_get_number(data, "latest_version"),
        .first_usable_version = json_get_number(data, "min_decryption_version"),
        .first_kept_version = json_get_number(data, "min_available_version"),
        .authenticates = strstr(type, "-gcm") != NULL || strstr(type, "-poly1305") != NULL,
        .is_derived = json_get_flag(data, "derived"),
        .may_have_copies = json_get_flag(data, "exportable") ||
                           json_get_flag(data, "allow_plaintext_backup") ||
                           json_get_flag(data, "imported_key"),
        .created = json_incref(json_object_get(data, "keys")),
    };
    return ST_OK;
}

/* Takes the body. */
static status change(transit *engine, http_loop *loop, const char *method, const char *name,
                     const char *ending, json_t *body, error *err)
{
    AUTO(json_t) owned = body;
    AUTO(char) path = string_format("%s/keys/%s%s", engine->mount, name, ending);
    const vault_request request = {method, path, owned};
    SCOPED(remote_reply) reply = {0};
    PASS(transit_send(engine, loop, &request, &reply, err));
    return vault_judge(&engine->server, &request, &reply, err);
}

status transit_key_create(transit *engine, http_loop *loop, const char *name, error *err)
{
    PASS(change(engine, loop, "POST", name, "",
                json_pack("{s:s,s:b}", "type", "aes256-gcm96", "derived", true), err));
    CRASH_POINT("transit:created");
    return ST_OK;
}

status transit_key_rotate(transit *engine, http_loop *loop, const char *name, error *err)
{
    PASS(change(engine, loop, "POST", name, "/rotate", json_object(), err));
    CRASH_POINT("transit:rotated");
    return ST_OK;
}

status transit_key_trim(transit *engine, http_loop *loop, const char *name, int64_t first_kept,
                        error *err)
{
    SCOPED(transit_key) key = {0};
    PASS(transit_key_read(engine, loop, name, &key, err));
    if (key.first_kept_version >= first_kept) {
        return ST_OK;
    }
    /* Versions that are barred already stay so. */
    const json_int_t first = first_kept;
    const json_int_t usable = MAX_OF(first_kept, key.first_usable_version);
    PASS(change(
        engine, loop, "POST", name, "/config",
        json_pack("{s:I,s:I}", "min_decryption_version", usable, "min_encryption_version", usable),
        err));
    CRASH_POINT("transit:old-versions-barred");
    PASS(change(engine, loop, "POST", name, "/trim",
                json_pack("{s:I}", "min_available_version", first), err));
    CRASH_POINT("transit:trimmed");

    PASS(transit_key_read(engine, loop, name, &key, err));
    if (key.first_kept_version < first_kept) {
        return FAIL(err, ST_RETRY, "the Transit key \"%s\" still has its old versions", name);
    }
    return ST_OK;
}

static status ask_deletion(transit *engine, http_loop *loop, const char *name, error *err)
{
    PASS(change(engine, loop, "POST", name, "/config", json_pack("{s:b}", "deletion_allowed", true),
                err));
    CRASH_POINT("transit:deletion-allowed");
    PASS(change(engine, loop, "DELETE", name, "", NULL, err));
    CRASH_POINT("transit:deleted");
    return ST_OK;
}

status transit_key_delete(transit *engine, http_loop *loop, const char *name, error *err)
{
    /* Deleting a missing key is an error, so only what is there afterwards counts. */
    error refusal = {0};
    const status asked = ask_deletion(engine, loop, name, &refusal);

    SCOPED(transit_key) key = {0};
    const status found = transit_key_read(engine, loop, name, &key, err);
    if (found != ST_OK) {
        return found == ST_NOT_FOUND ? ST_OK : found;
    }
    if (asked != ST_OK) {
        *err = refusal;
        return asked;
    }
    return FAIL(err, ST_RETRY, "the Transit key \"%s\" is still there after its deletion", name);
}
