/* init, keygen and version: the commands that need no config. */
#include <unistd.h>

#include "base/file.h"
#include "kms/key_file.h"
#include "worker/commands/commands.h"
#include "worker/output.h"

static const char FIRST_CONFIG[] =
    "; Paths are relative to this file. docs/config.md describes every setting.\n"
    "[keyturn]\n"
    "; embedded is a private PostgreSQL beside this file. A libpq URI replaces it.\n"
    "database = embedded\n"
    "root = main\n"
    "key_cache = 5m\n"
    "retire_after = 35d\n"
    "shred_after = 24h\n"
    "lease = 30s\n"
    "; Holds, erasure orders and receipts. Never restore this folder with the database.\n"
    "receipts = receipts\n"
    "\n"
    "[root main]\n"
    "type = file\n"
    "path = root.key\n"
    "\n"
    "[source files]\n"
    "type = dir\n"
    "path = objects\n"
    "prefix = {tenant}/\n";

static void print_init(const json_t *result)
{
    say("wrote %s", json_get_text(result, "config"));
    say("%s %s: back it up, since nothing opens without it",
        json_get_flag(result, "root_key_is_new") ? "wrote" : "kept",
        json_get_text(result, "root_key"));
    say("items go in %s", json_get_text(result, "objects"));
}

/* A key that is already there may be the only one to someone's data, so it is kept and used. */
static status provide_root_key(const char *path, bool *is_new, error *err)
{
    const status result = key_file_create(path, err);
    *is_new = result == ST_OK;
    if (result != ST_REFUSED) {
        return result;
    }
    AUTO(secret) existing = NULL;
    return key_file_load(path, &existing, err);
}

static status run_init(invocation *call, error *err)
{
    const char *folder = call->operands.count > 0 ? call->operands.at[0] : ".";
    AUTO(char) config_path = path_join(folder, "keyturn.ini");
    AUTO(char) key_path = path_join(folder, "root.key");
    AUTO(char) objects_path = path_join(folder, "objects");
    if (access(config_path, F_OK) == 0) {
        return FAIL_HINT(err, ST_REFUSED,
                         "init never overwrites; edit it, or choose another folder",
                         "%s already exists", config_path);
    }

    bool is_new = false;
    PASS(file_make_folders(folder, 0777, err));
    PASS(provide_root_key(key_path, &is_new, err));
    PASS(file_make_folders(objects_path, 0777, err));
    PASS(file_create(config_path, 0666, span_of_text(FIRST_CONFIG), err));
    invocation_answer(call,
                      json_pack("{s:o, s:o, s:b, s:o}", "config", json_text(config_path),
                                "root_key", json_text(key_path), "root_key_is_new", is_new,
                                "objects", json_text(objects_path)),
                      print_init);
    return ST_OK;
}

static void print_keygen(const json_t *result)
{
    say("wrote %s: back it up before anything depends on it", json_get_text(result, "path"));
}

static status run_keygen(invocation *call, error *err)
{
    PASS(key_file_create(call->operands.at[0], err));
    invocation_answer(call, json_pack("{s:o}", "path", json_text(call->operands.at[0])),
                      print_keygen);
    return ST_OK;
}

static void print_version(const json_t *result)
{
    say("keyturn %s", json_get_text(result, "version"));
}

static status run_version(invocation *call, error *err)
{
    (void)err;
    invocation_answer(call, json_pack("{s:s}", "version", KEYTURN_VERSION), print_version);
    return ST_OK;
}

const command COMMAND_INIT = {
    .name = "init",
    .operands = "[DIR]",
    .most = 1,
    .summary = "Write a config, a root key and a folder for items",
    .details = "The private database is made on first use, so the config can be changed first.",
    .example = "init workspace",
    .run = run_init,
};

const command COMMAND_KEYGEN = {
    .name = "keygen",
    .operands = "FILE",
    .least = 1,
    .most = 1,
    .summary = "Write a new root key",
    .details = "The file gets mode 0600, and an existing one is never overwritten.",
    .example = "keygen next.key",
    .run = run_keygen,
};

const command COMMAND_VERSION = {
    .name = "version",
    .summary = "Print the version",
    .example = "version",
    .run = run_version,
};
