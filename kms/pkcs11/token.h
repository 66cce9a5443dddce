/* A token in a PKCS#11 module, and sessions on it that last for one piece of work. Thread-safe. */
#pragma once

#include "base/buf.h"
#include "base/settings.h"
#include "kms/pkcs11/module.h"

typedef struct p11_token p11_token;

/* Loads nothing yet. The section must outlive it. */
status p11_token_open(const settings *section, p11_token **out, error *err);
void p11_token_free(p11_token *token);

typedef struct {
    CK_FUNCTION_LIST *calls;
    CK_SESSION_HANDLE handle;
    const char *label;
    const char *serial; /* with the maker and the model */
} p11_session;

typedef status p11_work(void *self, const p11_session *session, error *err);

/* Runs work in a new session as the token's user; after ST_RETRY, once more from a fresh start. */
status p11_token_run(p11_token *token, p11_work *work, void *self, error *err);
