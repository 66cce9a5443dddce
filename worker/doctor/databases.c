#include <inttypes.h>

#include "jobs/ledger.h"
#include "kms/native/keyring.h"
#include "worker/doctor/databases.sql.h"
#include "worker/doctor/exam.h"

enum {
    FACT_VERSION,
    FACT_READ_ONLY,
    FACT_FSYNC,
    FACT_SYNCHRONOUS_COMMIT,
    FACT_LAGGING_REPLICAS,
    FACT_MAY_CREATE,
};

typedef struct {
    const char *subject;
    pg *db;
    const schema *plan;
    bool is_embedded;

    bool is_empty;
    bool is_current;
} database;

static void check_durability(exam *run, const database *one, const pg_rows *facts)
{
    error problem = {0};
    if (pg_get_bool(facts, 0, FACT_FSYNC)) {
        exam_pass(run, one->subject, "durability",
                  "fsync is on, and synchronous_commit is %s in keyturn's sessions",
                  pg_get_text(facts, 0, FACT_SYNCHRONOUS_COMMIT));
    } else {
        error_set(&problem, "fsync is off, so a power cut can lose what was committed");
        error_hint(&problem, "set fsync = on in postgresql.conf");
        exam_warn(run, one->subject, "durability", &problem);
    }

    const int64_t replicas = pg_get_int(facts, 0, FACT_LAGGING_REPLICAS);
    if (one->plan == &KEY_SCHEMA && replicas > 0) {
        error_set(&problem,
                  "it has %" PRId64 " asynchronous replica%s; failing over to one can lose new "
                  "keys, and the data under them",
                  replicas, text_plural((uint64_t)replicas));
        error_hint(&problem, "fail over only to a replica named in synchronous_standby_names");
        exam_warn(run, one->subject, "replicas", &problem);
    }
}

static void check_empty(exam *run, const database *one, const pg_rows *facts)
{
    error problem = {0};
    AUTO(pg_rows) present = NULL;
    status result =
        PG_QUERY(one->db, SQL_SCHEMA_PRESENT, &present, &problem, pg_text(one->plan->name));
    if (result == ST_OK && !pg_get_bool(present, 0, 0) && !pg_get_bool(facts, 0, FACT_MAY_CREATE)) {
        result = FAIL_HINT(
            &problem, ST_USAGE, "grant it CREATE on the database, or create the schema for it",
            "there is no schema %s, and this role may not create it", one->plan->name);
    }
    exam_judge(run, one->subject, "schema", result, &problem, "none yet; the first use makes it");
}

static void check_schema(exam *run, database *one, const pg_rows *facts)
{
    error problem = {0};
    size_t version = 0;
    const status result = schema_version(one->db, one->plan, &version, &problem);
    one->is_empty = result == ST_OK && version == 0;
    one->is_current = result == ST_OK && version == one->plan->count;

    if (result != ST_OK) {
        exam_fail(run, one->subject, "schema", result, &problem);
    } else if (one->is_empty) {
        check_empty(run, one, facts);
    } else if (one->is_current) {
        exam_pass(run, one->subject, "schema", "version %zu", version);
    } else {
        error_set(&problem, "it is at version %zu, and this keyturn needs %zu", version,
                  one->plan->count);
        error_hint(&problem, "back the database up, then run `keyturn db migrate`");
        if (one->is_embedded) {
            exam_warn(run, one->subject, "schema", &problem);
        } else {
            exam_fail(run, one->subject, "schema", ST_USAGE, &problem);
        }
    }
}

static void check_database(exam *run, database *one)
{
    error problem = {0};
    AUTO(pg_rows) facts = NULL;
    status result = pg_query(one->db, SQL_SERVER_FACTS, NULL, 0, &facts, &problem);
    if (result != ST_OK) {
        exam_fail(run, one->subject, "connection", result, &problem);
        return;
    }
    exam_pass(run, one->subject, "connection", "PostgreSQL %s",
              pg_get_text(facts, 0, FACT_VERSION));

    if (pg_get_bool(facts, 0, FACT_READ_ONLY)) {
        result = FAIL_HINT(&problem, ST_USAGE, "point the config at the primary",
                           "it is a standby, or read-only");
    }
    exam_judge(run, one->subject, "primary", result, &problem, "it takes writes");
    check_durability(run, one, facts);
    check_schema(run, one, facts);
}

/* What app_connect would refuse, without pairing anything. */
static status check_pairing(const database *ledger, const database *keys, error *err)
{
    SCOPED(buf) id = {0};
    bool in_use = false;
    bool paired = false;
    if (!keys->is_empty) {
        PASS(native_keyring_identify(keys->db, &id, &in_use, err));
    }
    if (!ledger->is_empty) {
        PASS(ledger_check_keyring(ledger->db, buf_text(&id), &paired, err));
    }
    if (in_use && !paired) {
        return FAIL_HINT(err, ST_REFUSED,
                         "correct `database`; or, if the old ledger is lost, list every source in "
                         "the config and run `keyturn db migrate`",
                         "the ledger is new, but the key database is not");
    }
    return ST_OK;
}

void examine_databases(exam *run)
{
    const app *loaded = run->loaded;
    database ledger = {"ledger", loaded->space.ledger, &LEDGER_SCHEMA,
                       .is_embedded = loaded->conf->database == NULL};
    database keys = {"key database", loaded->key_database, &KEY_SCHEMA,
                     .is_embedded = loaded->conf->key_database == NULL};
    check_database(run, &ledger);
    check_database(run, &keys);
    run->has_ledger = ledger.is_current;
    run->has_keys = keys.is_current;

    if ((ledger.is_empty || ledger.is_current) && (keys.is_empty || keys.is_current)) {
        error problem = {0};
        exam_judge(run, keys.subject, "pairing", check_pairing(&ledger, &keys, &problem), &problem,
                   "it goes with this ledger");
    }
}
