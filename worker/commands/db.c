/* db: the schemas, and the embedded server. */
#include <inttypes.h>
#include <unistd.h>

#include "jobs/ledger.h"
#include "kms/native/keyring.h"
#include "worker/commands/commands.h"
#include "worker/output.h"

static const flag FLAG_UPGRADE_ONLY = {"upgrade-only", NULL,
                                       "refuse a new ledger for keys that are in use"};

static void print_versions(const json_t *result)
{
    say("the ledger is at version %" PRId64 ", and the key tables at version %" PRId64,
        json_get_number(result, "ledger_version"), json_get_number(result, "keys_version"));
}

static status run_migrate(invocation *call, error *err)
{
    PASS(app_load(call->config_path, &call->loaded, err));
    PASS(app_connect(call->loaded, flag_given(call, &FLAG_UPGRADE_ONLY) ? MAY_UPGRADE : MAY_PAIR,
                     err));
    invocation_answer(call,
                      json_pack("{s:i, s:i}", "ledger_version", (int)LEDGER_SCHEMA.count,
                                "keys_version", (int)KEY_SCHEMA.count),
                      print_versions);
    return ST_OK;
}

static void print_stopped(const json_t *result)
{
    say("%s", json_get_flag(result, "was_running") ? "stopped the embedded database"
                                                   : "no embedded database was running");
}

/* It needs no more of the config than its folder, so a broken source cannot keep a server up. */
static status run_stop(invocation *call, error *err)
{
    AUTO(config) conf = NULL;
    AUTO(embedded) server = NULL;
    bool was_running = false;
    PASS(config_load(call->config_path, &conf, err));
    PASS(embedded_open(conf->folder, &server, err));
    PASS(embedded_stop(server, &was_running, err));
    invocation_answer(call, json_pack("{s:b}", "was_running", was_running), print_stopped);
    return ST_OK;
}

/* The program gets presets, which end with NULL, and then the operands. */
static status run_client(invocation *call, const char *program, const char *const *presets,
                         error *err)
{
    if (call->json) {
        return FAIL_HINT(err, ST_USAGE, "leave it out", "--json does not apply to %s", program);
    }
    PASS(app_load(call->config_path, &call->loaded, err));
    if (call->loaded->server == NULL) {
        error_set(err, "this config does not use the embedded database");
        error_hint(err, "run %s on the server that it names", program);
        return ST_USAGE;
    }

    SCOPED(names) args = {0};
    for (; *presets != NULL; presets++) {
        names_add(&args, *presets);
    }
    for (size_t i = 0; i < call->operands.count; i++) {
        names_add(&args, call->operands.at[i]);
    }
    names_add(&args, NULL);
    return embedded_run_client(call->loaded->server, program, (const char *const *)args.at, err);
}

/* Without owners, so that any role of any server can load it. */
static status run_dump(invocation *call, error *err)
{
    return run_client(call, "pg_dump", (const char *const[]){"--no-owner", NULL}, err);
}

/* Left to itself, psql would go on after an error, mix a dump into live keys, and exit with 0. */
static status run_shell(invocation *call, error *err)
{
    static const char *const PLAIN[] = {NULL};
    static const char *const ALL_OR_NOTHING[] = {
        "--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1", "--single-transaction", "--file=-", NULL,
    };

    const bool is_script = call->operands.count == 0 && !isatty(STDIN_FILENO);
    return run_client(call, "psql", is_script ? ALL_OR_NOTHING : PLAIN, err);
}

const command COMMAND_DB_MIGRATE = {
    .name = "db migrate",
    .flags = FLAGS(&FLAG_UPGRADE_ONLY),
    .summary = "Create or upgrade keyturn's tables",
    .details = "Empty databases and the embedded one need no such step.",
    .example = "db migrate",
    .run = run_migrate,
};

const command COMMAND_DB_STOP = {
    .name = "db stop",
    .summary = "Stop the embedded database",
    .details = "The next command that needs it starts it again.",
    .example = "db stop",
    .run = run_stop,
};

const command COMMAND_DB_DUMP = {
    .name = "db dump",
    .operands = "[-- PG_DUMP_FLAGS...]",
    .most = ANY_NUMBER,
    .summary = "Back up the embedded database, with pg_dump",
    .details = "The dump holds the keys, wrapped. It opens nothing without the root.",
    .example = "db dump > keys.sql",
    .run = run_dump,
};

const command COMMAND_DB_SHELL = {
    .name = "db shell",
    .operands = "[-- PSQL_FLAGS...]",
    .most = ANY_NUMBER,
    .summary = "Run psql on the embedded database",
    .details = "In a new workspace, it restores what `db dump` wrote. Without flags, a script on\n"
               "standard input is one transaction, which its first error undoes.",
    .example = "db shell < keys.sql",
    .run = run_shell,
};
