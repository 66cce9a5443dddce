/*
 * A server's certificate and key, and the authorities that vouch for its clients. Read-only once
 * loaded, and counted, so that a connection keeps what it began with across a reload.
 */
#pragma once

#include <gnutls/x509.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/memory.h"

typedef struct tls_keys tls_keys;

/* Paths of PEM files. */
typedef struct {
    char *certificate;
    char *key;
    char *client_ca; /* or NULL, to ask clients for no certificate */
} tls_files;

/* Errors are ST_USAGE. */
status tls_keys_load(const tls_files *files, tls_keys **out, error *err);
tls_keys *tls_keys_share(tls_keys *keys);
void tls_keys_free(tls_keys *keys);
DEFINE_AUTO(tls_keys, tls_keys_free)

/* When the server's certificate expires. */
int64_t tls_keys_expiry_us(const tls_keys *keys);

/* Before the handshake. The keys must outlive the session. */
bool tls_keys_apply(const tls_keys *keys, gnutls_session_t session);

/* The authorities, lent; or NULL. */
gnutls_x509_trust_list_t tls_keys_trust(const tls_keys *keys);
