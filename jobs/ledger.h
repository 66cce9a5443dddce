/* The ledger: the schema keyturn, which holds jobs and their progress. */
#pragma once

#include "base/schema.h"

extern const schema LEDGER_SCHEMA;

/* Whether the ledger has been paired with a key database. ST_REFUSED if it is another than this. */
status ledger_check_keyring(pg *ledger, const char *keyring_id, bool *paired, error *err);

/* Pairs it, unless it is paired already. */
status ledger_pair_keyring(pg *ledger, const char *keyring_id, error *err);

/* On a reserved connection: asks to be notified whenever there may be new work. */
status ledger_listen(pg *session, error *err);

/* Sends that notification when the transaction commits. */
status ledger_notify(pg *txn, error *err);
