/*
 * Named secrets: small values in the key database, each under a key of the purpose secret. Jobs see
 * them as a source.
 *
 * Every call is thread-safe, checks the names that it is given, and is ST_USAGE under a profile.
 * ST_NOT_FOUND is for a secret or tenant that is not there, and for a shredded key. A secret is
 * described as {tenant, name, key, key_id, version, size, state, updated_at}, where key is the name
 * of the key that it really is under, and version counts its puts.
 */
#pragma once

#include "base/json.h"
#include "jobs/workspace.h"

enum {
    SECRET_VALUE_MAX_SIZE = 16 << 10
};

#define SECRETS_DEFAULT_KEY "secrets"

typedef struct {
    const char *tenant;
    const char *name; /* not for secrets_list */

    /*
     * For put: the key to seal it under. NULL keeps the key that the secret has, or else takes
     * SECRETS_DEFAULT_KEY. The other calls see only secrets under it.
     */
    const char *key_name;
    bool creates_key; /* if it is missing; otherwise only SECRETS_DEFAULT_KEY is created */

    /* For put and delete: ST_CONFLICT unless it has that version, or with 0 does not exist. */
    bool checks_version;
    int64_t version;

    /*
     * Asked about each key that the call would touch, before anything is changed or opened: that of
     * the secret as it is, and the one that a put would use. The name is NULL for a secret whose
     * header names none of the tenant's keys. A failure is returned as it is; secrets_list leaves
     * that secret out. It must not use the database. May be NULL.
     */
    status (*permit)(void *self, const char *key_name, error *err);
    void *self;
} secret_call;

/* Creates the tenant if need be. ST_USAGE for too large a value, ST_REFUSED for another purpose. */
status secrets_put(const workspace *space, const secret_call *call, span value, json_t **about,
                   error *err);

/* Appends the value. ST_CORRUPT if it is damaged, or was sealed for another name. */
status secrets_get(const workspace *space, const secret_call *call, buf *value, json_t **about,
                   error *err);

status secrets_delete(const workspace *space, const secret_call *call, json_t **about, error *err);

/* An array, by name. */
status secrets_list(const workspace *space, const secret_call *call, json_t **list, error *err);
