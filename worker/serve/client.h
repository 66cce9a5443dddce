/* A [client NAME] section: how that client is known, and what it is granted. */
#pragma once

#include "worker/serve/grants.h"

enum {
    TOKEN_MAX_SIZE = 4096,
    TOKEN_DIGEST_SIZE = 32,
};

/* Start from {0}. The token itself is not kept. */
typedef struct client {
    char *name;
    char *actor;     /* for the audit log */
    char *spiffe_id; /* or NULL, if it has a token */
    uint8_t token_digest[TOKEN_DIGEST_SIZE];
    size_t token_size;
    bool leaves_copies;
    grants granted;
} client;

void client_clear(client *one);

/* Reads no file, and so no token yet. Errors are ST_USAGE, and never quote a token. */
status client_read(const settings *section, client *one, error *err);

/* Takes the token from the section or from its file, unless the client has a SPIFFE id. */
status client_load_token(const settings *section, client *one, error *err);

/* The digest of the token in an Authorization header. False if that is no "Bearer TOKEN". */
bool bearer_digest(const char *header, uint8_t digest[TOKEN_DIGEST_SIZE]);

/* In constant time. */
bool client_has_token(const client *one, const uint8_t digest[TOKEN_DIGEST_SIZE]);
