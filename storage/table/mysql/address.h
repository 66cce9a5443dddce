/* Where a MySQL server is, and how to log in to it. */
#pragma once

#include "base/buf.h"
#include "base/settings.h"

typedef enum {
    TLS_DISABLED,
    TLS_PREFERRED,
    TLS_REQUIRED,
    TLS_VERIFY_IDENTITY,
} maria_tls;

/* Start from {0}. What the URL does not give is NULL. */
typedef struct {
    char *host;
    unsigned port;
    char *socket;
    char *user;
    buf password;
    char *database;

    maria_tls tls;
    char *ca_file;
    char *certificate_file;
    char *key_file;
} maria_address;

/*
 * Reads the URL in a section's "database". Files are taken from the config's folder. Errors are
 * ST_USAGE, and quote nothing that could be part of a password.
 */
status maria_address_read(const settings *section, maria_address *address, error *err);
void maria_address_clear(maria_address *address);

/* Appends which database it is, without credentials. */
void maria_address_format(const maria_address *address, buf *out);
