/* Where a Vault or OpenBao server is, and single requests to it. Private to this folder. */
#pragma once

#include "kms/root_remote.h"

#define TRANSIT_POLICY_HINT "check the token, and its policy against docs/roots.md"

/* Start from {0}. */
typedef struct {
    remote service;
    char *namespace; /* "" for none */
} vault_server;

status vault_server_open(const settings *section, vault_server *server, error *err);
void vault_server_clear(vault_server *server);

/* A setting that stands in a URL's path, without slashes at its ends. The caller frees it. */
status vault_read_path(const settings *section, const char *key, const char *fallback, char **path,
                       error *err);

typedef struct {
    const char *method;
    const char *path;   /* after /v1/, and safe in a URL */
    const json_t *body; /* may be NULL */
} vault_request;

/* Replaces reply with the answer, whatever its code. token may be NULL. */
status vault_send(const vault_server *server, http_loop *loop, const vault_request *request,
                  const char *token, remote_reply *reply, error *err);

/* The first of a reply's errors, or "". */
const char *vault_complaint(const remote_reply *reply);

/* ST_OK for a success, ST_RETRY for what may pass, else ST_USAGE. */
status vault_judge(const vault_server *server, const vault_request *request,
                   const remote_reply *reply, error *err);
