/* keys and datakey: one tenant's keys. */
#include <inttypes.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/encoding.h"
#include "base/file.h"
#include "base/tenant.h"
#include "jobs/key_report.h"
#include "jobs/sources.h"
#include "worker/commands/commands.h"
#include "worker/commands/flags.h"
#include "worker/output.h"

static const flag FLAG_KEY_ID = {"id", "HEX", "that key, as an item's header names it"};
static const flag FLAG_LEAVES_COPIES = {"leaves-copies", NULL,
                                        "what it protects is kept outside every source"};

static status read_grant(const invocation *call, key_id *id, key_grant *grant, error *err)
{
    const char *hex = flag_text(call, &FLAG_KEY_ID);
    const char *name = flag_text(call, &FLAG_KEY);
    *grant = (key_grant){call->operands.at[0], hex != NULL ? id : NULL,
                         .name = name != NULL ? name : "default",
                         .leaves_copies = flag_given(call, &FLAG_LEAVES_COPIES)};
    if (hex != NULL && name != NULL) {
        return FAIL_HINT(err, ST_USAGE, "give one of them", "--id and --key each choose a key");
    }
    if (hex != NULL && !key_id_parse(hex, id)) {
        return FAIL_HINT(err, ST_USAGE, "`keyturn keys TENANT` lists them",
                         "--id takes a key id of %d hex digits", 2 * KEY_ID_SIZE);
    }
    PASS(tenant_check(grant->tenant, err));
    return name_check("key name", grant->name, err);
}

static status run_datakey(invocation *call, error *err)
{
    key_id id;
    key_grant grant;
    const workspace *space = NULL;
    AUTO(data_key) key = NULL;
    PASS(read_grant(call, &id, &grant, err));
    PASS(invocation_connect(call, &space, err));
    PASS(keyring_admit(space->ring, &(key_plan){USE_HAND_OUT, .tenants = &call->operands},
                       "datakey", err));
    PASS(space->ring->check_root(space->ring, NULL, err));

    /* Whoever gets a key may write to any source, and retire must know of them all. */
    PASS(sources_mark_all(space, err));
    grant.keep_us = space->key_cache_us;
    PASS(grant.id != NULL ? space->ring->grant(space->ring, &grant, &key, err)
                          : keyring_grant_active(space->ring, &grant, &key, err));

    /* Not through Jansson or stdio, whose copies would not be wiped. */
    SCOPED(buf) answer = {0};
    buf_format(&answer, "{\"key_id\": \"%s\", \"key\": \"", key_id_format(&key->id).text);
    base64_encode(secret_span(key->material), &answer);
    buf_format(&answer, "\", \"expires_at\": \"%s\"}\n", clock_format(key->cutoff_us).text);
    TRY(file_write_fully(STDOUT_FILENO, buf_span(&answer), err), err, "standard output");
    return ST_OK;
}

/* What sets a key apart from one that encrypts items in sources. */
static void describe_key(const json_t *key, buf *notes)
{
    const char *purpose = json_get_text(key, "purpose");
    const char *copies = json_get_text(key, "copies");
    if (purpose != NULL && !text_equal(purpose, "encrypt")) {
        buf_format(notes, ", purpose %s", purpose);
    }
    if (copies != NULL && !text_equal(copies, "none") &&
        !text_equal(json_get_text(key, "state"), "destroyed")) {
        buf_format(notes, ", copies %s", copies);
    }
}

static void add_rows(table *grid, const json_t *keys)
{
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);
        const char *id = json_get_text(key, "key_id");
        const char *alias = json_get_text(key, "alias");
        const char *created = json_get_text(key, "created_at");
        const char *state = json_get_text(key, "state");
        if (json_get_flag(key, "erased")) {
            state = text_equal(state, "destroyed") ? "shredded" : "to shred";
        }
        table_add(grid, "%s v%" PRId64, id != NULL ? json_get_text(key, "name") : "KEK",
                  json_get_number(key, "version"));
        SCOPED(buf) notes = {0};
        describe_key(key, &notes);
        table_add(grid, "%s%s", state, buf_text(&notes));
        table_add(grid, "%s", created != NULL ? created : "-");
        table_add(grid, "%s", alias != NULL ? alias : id != NULL ? id : "");
    }
}

static void print_keys(const json_t *result)
{
    static const char *const HEADINGS[] = {"KEY", "STATE", "CREATED", "ID", NULL};

    SCOPED(table) grid = {HEADINGS, {0}};
    add_rows(&grid, json_object_get(result, "keks"));
    add_rows(&grid, json_object_get(result, "deks"));
    table_print(&grid, "");
}

static status run_keys(invocation *call, error *err)
{
    const workspace *space = NULL;
    const names *tenant = &call->operands;
    PASS(tenant_check(tenant->at[0], err));
    PASS(invocation_connect(call, &space, err));

    invocation_catch_up(call);

    json_t *report = NULL;
    PASS(key_report(space, tenant->at[0], &report, err));
    invocation_answer(call, report, print_keys);
    return ST_OK;
}

const command COMMAND_DATAKEY = {
    .name = "datakey",
    .operands = "TENANT",
    .least = 1,
    .most = 1,
    .flags = FLAGS(&FLAG_KEY_ID, &FLAG_KEY, &FLAG_LEAVES_COPIES),
    .summary = "Print a data key, for an application that encrypts",
    .details = "It prints JSON: the active key, or the one named. Drop it by expires_at.",
    .example = "datakey acme",
    .run = run_datakey,
};

const command COMMAND_KEYS = {
    .name = "keys",
    .operands = "TENANT",
    .least = 1,
    .most = 1,
    .summary = "List a tenant's keys and their states",
    .example = "keys acme",
    .run = run_keys,
};
