/* Where a tenant's password or recovery phrase comes from: file:PATH, env:NAME or terminal. */
#pragma once

#include "base/buf.h"
#include "base/settings.h"

typedef enum {
    PASSPHRASE_NONE,
    PASSPHRASE_FILE,
    PASSPHRASE_ENV,
    PASSPHRASE_TERMINAL,
} cs_passphrase_way;

/* Borrows its section. Start from {0}. One thread at a time. */
typedef struct {
    const settings *section;
    const char *key;
    cs_passphrase_way way;
    const char *place; /* may hold {tenant} */

    /* The last answer from the terminal, so that one job does not ask twice. */
    char *asked_for;
    buf answer;
} cs_passphrase;

/* Reads the setting of that name, and never quotes it: someone may have put the secret there. */
status cs_passphrase_read(const settings *section, const char *key, cs_passphrase *origin,
                          error *err);

/* Forgets what was typed. */
void cs_passphrase_forget(cs_passphrase *origin);

/* Appends the tenant's, without its last line ends; or nothing, if it has none. Else ST_USAGE. */
status cs_passphrase_get(cs_passphrase *origin, const char *tenant, buf *out, error *err);
