/* A caller's options, checked and copied: where the service is, and how to be known to it. */
#pragma once

#include "base/buf.h"
#include "lib/keyturn.h"

/* Start from {0}. It does not change once it is read. Any string but the first may be NULL. */
typedef struct {
    char *title; /* the url, for messages */
    buf origin;  /* what stands before a path */
    char *socket_path;
    bool is_local; /* no proxy may come between */

    buf token;
    char *token_file;
    char *cert_file;
    char *key_file;
    char *ca_file;
    int64_t timeout_us;
} service_access;

void service_access_clear(service_access *reach);

/* Takes options of any version. ST_USAGE if they are unsafe, or name a file that cannot be read. */
status service_access_read(const keyturn_options *given, service_access *reach, error *err);

/* Appends the token as it is now, or nothing if there is a certificate instead. */
status service_access_token(const service_access *reach, buf *out, error *err);
