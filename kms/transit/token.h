/*
 * A token for Vault or OpenBao: from the config, from a file, or by logging in as a Kubernetes
 * service account. Private to this folder. Thread-safe.
 *
 * A worker may not need its root for days, so from its first use a thread keeps the token renewed.
 */
#pragma once

#include "kms/transit/server.h"

typedef struct vault_token vault_token;

/* Touches nothing yet. The section and the server must outlive it. */
status vault_token_open(const settings *section, const vault_server *server, vault_token **out,
                        error *err);
void vault_token_free(vault_token *token);

/* Replaces text with the current token. Blocks the thread if it has to log in. */
status vault_token_get(vault_token *token, buf *text, error *err);

/* Starts the renewing of a token that was handed to us, and waits for nothing. */
void vault_token_wake(vault_token *token);

/* The server has denied a request with this text, so the next use logs in again if it can. */
void vault_token_doubt(vault_token *token, span text);
