/* slot: a tenant's passwords and recovery phrases. */
#include "worker/commands/slot.h"

#include <unistd.h>

#include "base/file.h"
#include "jobs/erasure/slot_records.h"
#include "jobs/slots.h"
#include "kms/bip39.h"
#include "worker/commands/commands.h"
#include "worker/commands/slot_secret.h"
#include "worker/output.h"

enum {
    WORDS_PER_ROW = 6
};

static const flag FLAG_NAME = {"name", "NAME", "what to call the slot; by default, its kind"};
static const flag FLAG_PASSWORD_FILE = {"password-file", "FILE",
                                        "read the password from there, not the terminal"};
static const flag FLAG_PHRASE_FILE = {"phrase-file", "FILE",
                                      "write the words to that new file, with mode 0600"};

status key_slots_connect(invocation *call, const workspace **space, error *err)
{
    PASS(app_load(call->config_path, &call->loaded, err));
    if (call->loaded->store != NULL) {
        return FAIL_HINT(
            err, ST_USAGE, "back the application's master key up instead",
            "`keyturn %s` is for keyturn's own keys, and under the profile %s the keys "
            "are the application's",
            call->chosen->name, call->loaded->conf->profile);
    }
    return invocation_connect(call, space, err);
}

static status read_wish(const invocation *call, key_slot *slot, error *err)
{
    *slot = (key_slot){.tenant = call->operands.at[0], .name = flag_text(call, &FLAG_NAME)};
    PASS(tenant_check(slot->tenant, err));

    /* It is not quoted: someone may have put the password there. */
    if (!slot_kind_parse(call->operands.at[1], &slot->kind)) {
        return FAIL_HINT(err, ST_USAGE, "the secret itself comes from the terminal or a file",
                         "after the tenant comes the word \"password\" or the word \"recovery\"");
    }
    const flag *misplaced =
        slot->kind == SLOT_KIND_PASSWORD ? &FLAG_PHRASE_FILE : &FLAG_PASSWORD_FILE;
    if (flag_given(call, misplaced)) {
        return FAIL_HINT(err, ST_USAGE, "`keyturn help slot add` lists the flags",
                         "a %s slot takes no --%s", slot_kind_name(slot->kind), misplaced->name);
    }
    slot->name = slot->name != NULL ? slot->name : slot_kind_name(slot->kind);
    return name_check("slot name", slot->name, err);
}

static json_t *describe(const key_slot *slot)
{
    json_t *result = json_pack("{s:s}", "tenant", slot->tenant);
    json_object_update_new(result, slot_record_subject(slot));
    return result;
}

static void print_added(const json_t *result)
{
    say("%s has the new %s slot \"%s\"", json_get_text(result, "tenant"),
        json_get_text(result, "kind"), json_get_text(result, "name"));
}

static status add_with_password(invocation *call, key_slot *slot, error *err)
{
    SCOPED(buf) password = {0};
    SCOPED(slot_keys) keys = {0};
    PASS(slot_secret_read(slot->tenant, slot->kind, flag_text(call, &FLAG_PASSWORD_FILE), true,
                          &password, err));
    PASS(slot_create(slot, buf_span(&password), &keys, err));
    PASS(key_slot_add(&call->loaded->space, slot, &keys, err));
    invocation_answer(call, describe(slot), print_added);
    return ST_OK;
}

static void break_into_rows(buf *phrase)
{
    size_t words = 0;
    for (size_t i = 0; i < phrase->size; i++) {
        if (phrase->data[i] == ' ' && ++words % WORDS_PER_ROW == 0) {
            phrase->data[i] = '\n';
        }
    }
}

/* Not through Jansson or stdio, whose copies would not be wiped. */
static status hand_over(const invocation *call, const key_slot *slot, buf *phrase, error *err)
{
    const char *path = flag_text(call, &FLAG_PHRASE_FILE);
    if (path != NULL) {
        buf_append_byte(phrase, '\n');
        return file_create(path, 0600, buf_span(phrase), err);
    }
    if (call->json) {
        AUTO(json_t) result = describe(slot);
        AUTO(char) members = json_dumps(result, JSON_EMBED | JSON_ENSURE_ASCII);
        SCOPED(buf) document = {0};
        buf_format(&document, "{%s, \"phrase\": \"", members);
        buf_append(&document, buf_span(phrase));
        buf_append_text(&document, "\"}\n");
        return slot_secret_show(buf_span(&document), err);
    }
    if (isatty(STDOUT_FILENO)) {
        say_aside("Write these words down, row by row. They are not shown again.");
        break_into_rows(phrase);
    }
    buf_append_byte(phrase, '\n');
    return slot_secret_show(buf_span(phrase), err);
}

/* The words go out first: a slot that nobody can open would only seem to be a way back. */
static status add_with_phrase(invocation *call, key_slot *slot, error *err)
{
    AUTO(secret) spelt = NULL;
    SCOPED(buf) phrase = {0};
    SCOPED(slot_keys) keys = {0};
    PASS(secret_generate(&spelt, err));
    PASS(bip39_format(spelt, &phrase, err));
    PASS(slot_create(slot, secret_span(spelt), &keys, err));
    TRY(hand_over(call, slot, &phrase, err), err, "no slot was added");

    const bool has_printed = !flag_given(call, &FLAG_PHRASE_FILE);
    call->json = call->json && !has_printed;
    TRY(key_slot_add(&call->loaded->space, slot, &keys, err), err,
        "those words open nothing, unless `keyturn slot list` shows their slot as sound");
    if (has_printed) {
        say_aside("%s has the new recovery slot \"%s\"", slot->tenant, slot->name);
    } else {
        invocation_answer(call, describe(slot), print_added);
    }
    return ST_OK;
}

static status run_add(invocation *call, error *err)
{
    const workspace *space = NULL;
    key_slot slot;
    PASS(read_wish(call, &slot, err));
    PASS(key_slots_connect(call, &space, err));
    PASS(key_slot_admit(space, &slot, err));
    return slot.kind == SLOT_KIND_PASSWORD ? add_with_password(call, &slot, err)
                                           : add_with_phrase(call, &slot, err);
}

static void print_slots(const json_t *report)
{
    static const char *const HEADINGS[] = {"TENANT", "SLOT", "KIND", "STATE", "ADDED", NULL};

    SCOPED(table) grid = {HEADINGS, {0}};
    for (size_t i = 0; i < json_array_size(report); i++) {
        const json_t *entry = json_array_get(report, i);
        const char *added = json_get_text(entry, "added_at");
        table_add(&grid, "%s", json_get_text(entry, "tenant"));
        table_add(&grid, "%s", json_get_text(entry, "name"));
        table_add(&grid, "%s", json_get_text(entry, "kind"));
        table_add(&grid, "%s", json_get_text(entry, "state"));
        table_add(&grid, "%s", added != NULL ? added : "-");
    }
    table_print(&grid, "");
    if (json_array_size(report) == 0) {
        say_aside("no slots");
    }
}

static status run_list(invocation *call, error *err)
{
    const workspace *space = NULL;
    const char *tenant = call->operands.count > 0 ? call->operands.at[0] : NULL;
    AUTO(json_t) report = NULL;
    PASS(tenant != NULL ? tenant_check(tenant, err) : ST_OK);
    PASS(key_slots_connect(call, &space, err));
    invocation_catch_up(call);
    if (tenant != NULL) {
        PASS(keyring_require_tenants(space->ring, &call->operands, TENANTS_LIVING, err));
    }
    PASS(key_slots_report(space, tenant, &report, err));

    invocation_answer(call, json_incref(report), print_slots);
    for (size_t i = 0; i < json_array_size(report); i++) {
        error problem = {0};
        if (key_slot_judge(json_array_get(report, i), &problem) != ST_OK) {
            say_error(&problem);
            call->exit = EXIT_BAD_RESULT;
        }
    }
    return ST_OK;
}

static void print_removed(const json_t *result)
{
    say("the slot \"%s\" of %s is removed, and opens no key that is made from now on",
        json_get_text(result, "name"), json_get_text(result, "tenant"));
    say_aside("Its secret still opens earlier backups of the keys, and so today's data keys.");
    say_hint("if it may be in the wrong hands, run `keyturn rotate dek` and `keyturn retire`");
}

static status run_remove(invocation *call, error *err)
{
    const workspace *space = NULL;
    AUTO(json_t) removed = NULL;
    PASS(tenant_check(call->operands.at[0], err));
    PASS(name_check("slot name", call->operands.at[1], err));
    PASS(key_slots_connect(call, &space, err));
    PASS(key_slot_remove(space, call->operands.at[0], call->operands.at[1], &removed, err));
    json_object_del(removed, "removed_at");
    json_object_set_new(removed, "state", json_string("removed"));
    invocation_answer(call, TAKE(removed), print_removed);
    return ST_OK;
}

const command COMMAND_SLOT_ADD = {
    .name = "slot add",
    .operands = "TENANT password|recovery",
    .least = 2,
    .most = 2,
    .flags = FLAGS(&FLAG_NAME, &FLAG_PASSWORD_FILE, &FLAG_PHRASE_FILE),
    .summary = "Give a tenant a way back if the root is lost",
    .details = "A password slot asks for a password; a recovery slot shows 24 words, once.\n"
               "Either opens the tenant's keys in any backup without a root, so a later shred\n"
               "of the tenant can never become final.",
    .example = "slot add acme recovery",
    .run = run_add,
};

const command COMMAND_SLOT_LIST = {
    .name = "slot list",
    .operands = "[TENANT]",
    .most = 1,
    .summary = "List key slots, and check them",
    .details = "It exits with 1 if one is forged, damaged or missing.",
    .example = "slot list acme",
    .run = run_list,
};

const command COMMAND_SLOT_REMOVE = {
    .name = "slot remove",
    .operands = "TENANT NAME",
    .least = 2,
    .most = 2,
    .summary = "Remove a key slot, and replace the tenant's KEK",
    .details = "Its secret still opens earlier backups of the keys.",
    .example = "slot remove acme password",
    .run = run_remove,
};
