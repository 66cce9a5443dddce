#include "jobs/ledger.h"

#include <string.h>

#include "jobs/ledger.sql.h"
#include "jobs/migrations.sql.h"

static const char *const MIGRATIONS[] = {SQL_MIGRATIONS};

const schema LEDGER_SCHEMA = {"keyturn", MIGRATIONS, COUNT_OF(MIGRATIONS)};

status ledger_check_keyring(pg *ledger, const char *keyring_id, bool *paired, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(ledger, SQL_KEYRING_PAIRED, NULL, 0, &rows, err));
    *paired = pg_count(rows) > 0;
    if (*paired && strcmp(pg_get_text(rows, 0, 0), keyring_id) != 0) {
        return FAIL_HINT(err, ST_REFUSED,
                         "correct key_database, or restore the key database into that place",
                         "the key database is not the one that this ledger has been used with");
    }
    return ST_OK;
}

status ledger_pair_keyring(pg *ledger, const char *keyring_id, error *err)
{
    bool paired = false;
    PASS(PG_QUERY(ledger, SQL_KEYRING_PAIR, NULL, err, pg_text(keyring_id)));
    return ledger_check_keyring(ledger, keyring_id, &paired, err);
}

status ledger_listen(pg *session, error *err)
{
    return pg_script(session, SQL_LISTEN, err);
}

status ledger_notify(pg *txn, error *err)
{
    return pg_script(txn, SQL_NOTIFY, err);
}
