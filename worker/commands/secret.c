/* secret: small named values, kept in the key database. */
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "base/file.h"
#include "jobs/secrets.h"
#include "worker/commands/commands.h"
#include "worker/commands/flags.h"
#include "worker/output.h"
#include "worker/output_file.h"

static const flag FLAG_IF_VERSION = {"if-version", "N",
                                     "only if it is at that version; 0 if it must not exist"};

static status read_call(const invocation *call, secret_call *wanted, error *err)
{
    *wanted = (secret_call){
        .tenant = call->operands.at[0],
        .name = call->operands.count > 1 ? call->operands.at[1] : NULL,
        .key_name = flag_text(call, &FLAG_KEY),
        .creates_key = true,
        .checks_version = flag_given(call, &FLAG_IF_VERSION),
    };
    return flag_number(call, &FLAG_IF_VERSION, 0, INT64_MAX, &wanted->version, err);
}

static const char *path_of(const invocation *call)
{
    return call->operands.count > 2 ? call->operands.at[2] : "-";
}

/* To an operator, a version that has moved on is one more refusal for safety. */
static status refusing_conflict(status result)
{
    return result == ST_CONFLICT ? ST_REFUSED : result;
}

/* It reads a byte too many if it can. No error repeats the path, which may be a misplaced value. */
static status read_value(const char *path, buf *value, error *err)
{
    const bool is_stdin = text_equal(path, "-");
    SCOPED(descriptor) fd =
        is_stdin ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        error_set_errno(err, "cannot open the file that holds the value");
        error_hint(err, "a value comes from a file or standard input, never from an argument");
        return ST_USAGE;
    }
    if (isatty(fd)) {
        return FAIL_HINT(err, ST_USAGE, "name a file, or pipe the value in",
                         "a terminal would show the value as it is typed");
    }
    size_t size = 0;
    uint8_t *room = buf_extend(value, SECRET_VALUE_MAX_SIZE + 1);
    if (file_read_fully(fd, room, SECRET_VALUE_MAX_SIZE + 1, &size, err) != ST_OK) {
        error_wrap(err, "the value");
        return ST_USAGE;
    }
    buf_truncate(value, size);
    return ST_OK;
}

static void print_stored(const json_t *about)
{
    say("stored the secret %s/%s (%s) as version %" PRId64 ", under the key \"%s\"",
        json_get_text(about, "tenant"), json_get_text(about, "name"),
        text_bytes((uint64_t)json_get_number(about, "size")).text,
        json_get_number(about, "version"), json_get_text(about, "key"));
}

static status run_put(invocation *call, error *err)
{
    const workspace *space = NULL;
    secret_call wanted;
    SCOPED(buf) value = {0};
    json_t *about = NULL;
    PASS(read_call(call, &wanted, err));
    PASS(read_value(path_of(call), &value, err));
    PASS(invocation_connect(call, &space, err));
    PASS(refusing_conflict(secrets_put(space, &wanted, buf_span(&value), &about, err)));
    invocation_answer(call, about, print_stored);
    return ST_OK;
}

static status run_get(invocation *call, error *err)
{
    if (call->json && text_equal(path_of(call), "-")) {
        return FAIL_HINT(err, ST_USAGE, "name a FILE for the value",
                         "standard output cannot carry both the value and --json");
    }
    const workspace *space = NULL;
    secret_call wanted;
    SCOPED(buf) value = {0};
    AUTO(json_t) about = NULL;
    PASS(read_call(call, &wanted, err));
    PASS(invocation_connect(call, &space, err));
    PASS(secrets_get(space, &wanted, &value, &about, err));

    AUTO(output_file) file = NULL;
    PASS(output_file_open(path_of(call), &file, err));
    PASS(output_file_write(file, buf_span(&value), err));
    PASS(output_file_commit(file, true, err));
    if (call->json) {
        say_json(about);
    }
    return ST_OK;
}

static void print_deleted(const json_t *about)
{
    say("deleted the secret %s/%s", json_get_text(about, "tenant"), json_get_text(about, "name"));
}

static status run_delete(invocation *call, error *err)
{
    const workspace *space = NULL;
    secret_call wanted;
    json_t *about = NULL;
    PASS(read_call(call, &wanted, err));
    PASS(invocation_connect(call, &space, err));
    PASS(refusing_conflict(secrets_delete(space, &wanted, &about, err)));
    invocation_answer(call, about, print_deleted);
    return ST_OK;
}

static void print_list(const json_t *list)
{
    static const char *const HEADINGS[] = {
        "NAME", "KEY", "STATE", ">VERSION", ">SIZE", "UPDATED", NULL,
    };

    SCOPED(table) grid = {HEADINGS, {0}};
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *about = json_array_get(list, i);
        const char *key = json_get_text(about, "key");
        table_add(&grid, "%s", json_get_text(about, "name"));
        table_add(&grid, "%s", key != NULL ? key : "-");
        table_add(&grid, "%s", json_get_text(about, "state"));
        table_add(&grid, "%" PRId64, json_get_number(about, "version"));
        table_add(&grid, "%s", text_bytes((uint64_t)json_get_number(about, "size")).text);
        table_add(&grid, "%s", json_get_text(about, "updated_at"));
    }
    table_print(&grid, "");
    if (json_array_size(list) == 0) {
        say_aside("no secrets");
    }
}

static status run_list(invocation *call, error *err)
{
    const workspace *space = NULL;
    secret_call wanted;
    json_t *list = NULL;
    PASS(read_call(call, &wanted, err));
    PASS(invocation_connect(call, &space, err));
    PASS(secrets_list(space, &wanted, &list, err));
    invocation_answer(call, list, print_list);
    return ST_OK;
}

const command COMMAND_SECRET_PUT = {
    .name = "secret put",
    .operands = "TENANT NAME [FILE]",
    .least = 2,
    .most = 3,
    .flags = FLAGS(&FLAG_KEY, &FLAG_IF_VERSION),
    .summary = "Store a secret of up to 16 KiB",
    .details = "The value is FILE or standard input, byte for byte. Without --key, a secret\n"
               "keeps its key, and a new one gets the key \"" SECRETS_DEFAULT_KEY "\".",
    .example = "secret put acme db-password password.txt",
    .run = run_put,
};

const command COMMAND_SECRET_GET = {
    .name = "secret get",
    .operands = "TENANT NAME [FILE]",
    .least = 2,
    .most = 3,
    .summary = "Write a secret to standard output or a file",
    .example = "secret get acme db-password",
    .run = run_get,
};

const command COMMAND_SECRET_LIST = {
    .name = "secret list",
    .operands = "TENANT",
    .least = 1,
    .most = 1,
    .flags = FLAGS(&FLAG_KEY),
    .summary = "List a tenant's secrets, without their values",
    .example = "secret list acme",
    .run = run_list,
};

const command COMMAND_SECRET_DELETE = {
    .name = "secret delete",
    .operands = "TENANT NAME",
    .least = 2,
    .most = 2,
    .flags = FLAGS(&FLAG_IF_VERSION),
    .summary = "Delete a secret",
    .details = "Backups of the key database keep it. Shredding its key erases it there too.",
    .example = "secret delete acme db-password",
    .run = run_delete,
};
