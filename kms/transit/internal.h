/* What the files behind transit.h share. */
#pragma once

#include "kms/transit/token.h"
#include "kms/transit/transit.h"

struct transit {
    vault_server server;
    vault_token *token;
    char *mount;
};

/* As vault_send, with the token; after a denial, once more if there is a fresher one. */
status transit_send(transit *engine, http_loop *loop, const vault_request *request,
                    remote_reply *reply, error *err);

/* Fails with ST_NOT_FOUND. */
status transit_no_such_key(const transit *engine, const char *name, error *err);
