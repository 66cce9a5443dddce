/* recover: a tenant's keys out of a slot, and under a new root. */
#include <inttypes.h>

#include "jobs/root_check.h"
#include "jobs/slots.h"
#include "worker/commands/commands.h"
#include "worker/commands/slot.h"
#include "worker/commands/slot_secret.h"
#include "worker/output.h"

static const flag FLAG_SLOT = {"slot", "NAME", "the slot to open; by default, any that fits"};
static const flag FLAG_PASSWORD_FILE = {"password-file", "FILE", "read a password from there"};
static const flag FLAG_PHRASE_FILE = {"phrase-file", "FILE", "read the 24 words from there"};
static const flag FLAG_DRILL = {"dry-run", NULL, "see that it would work, and change nothing"};
static const flag FLAG_PARTIAL = {"partial", NULL, "go on without keys that are damaged"};

static const char *path_for(const invocation *call, slot_kind kind)
{
    return flag_text(call, kind == SLOT_KIND_PASSWORD ? &FLAG_PASSWORD_FILE : &FLAG_PHRASE_FILE);
}

static bool fits(const invocation *call, const key_slot *slot)
{
    const char *name = flag_text(call, &FLAG_SLOT);
    const bool has_file =
        flag_given(call, &FLAG_PASSWORD_FILE) || flag_given(call, &FLAG_PHRASE_FILE);
    return (name == NULL || text_equal(name, slot->name)) &&
           (!has_file || path_for(call, slot->kind) != NULL);
}

/* Leaves in the list the slots that the flags allow, which are all of one kind. */
static status choose_slots(const invocation *call, slot_list *list, error *err)
{
    const char *tenant = call->operands.at[0];
    PASS(slots_find(call->loaded->space.keeper, &call->operands, false, list, err));
    if (list->count == 0) {
        return FAIL_HINT(err, ST_NOT_FOUND, "its keys are kept as they are, for its root to open",
                         "the tenant \"%s\" has no key slot", tenant);
    }

    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (fits(call, &list->at[i].slot)) {
            list->at[kept++] = list->at[i];
        }
    }
    list->count = kept;
    if (kept == 0) {
        return FAIL_HINT(err, ST_NOT_FOUND, "`keyturn slot list TENANT` shows them",
                         "the tenant \"%s\" has no slot of that name or kind", tenant);
    }
    for (size_t i = 1; i < kept; i++) {
        if (list->at[i].slot.kind != list->at[0].slot.kind) {
            return FAIL_HINT(err, ST_USAGE, "say which with --slot NAME",
                             "the tenant \"%s\" has the slots \"%s\" and \"%s\"", tenant,
                             list->at[0].slot.name, list->at[i].slot.name);
        }
    }
    return ST_OK;
}

/* A slot that cannot be tried must not keep the others from being. */
static status unlock_any(const invocation *call, const slot_list *list, const key_slot **opened,
                         slot_keys *keys, error *err)
{
    const key_slot *first = &list->at[0].slot;
    SCOPED(buf) secret_bytes = {0};
    PASS(slot_secret_read(first->tenant, first->kind, path_for(call, first->kind), false,
                          &secret_bytes, err));

    for (size_t i = 0; i < list->count; i++) {
        *opened = &list->at[i].slot;
        const status result = slot_unlock(*opened, buf_span(&secret_bytes), keys, err);
        if (result == ST_OK) {
            return ST_OK;
        }
        error_wrap(err, "the slot \"%s\"", (*opened)->name);
        if (result != ST_CORRUPT && list->count == 1) {
            return result;
        }
        if (result != ST_CORRUPT) {
            say_aside("warning: %s", err->message);
        }
    }
    return FAIL_HINT(err, ST_REFUSED, "nothing was changed; `keyturn slot list TENANT` shows them",
                     "that %s opens no slot of the tenant \"%s\"%s", slot_kind_secret(first->kind),
                     first->tenant, flag_given(call, &FLAG_SLOT) ? " by that name" : "");
}

static json_t *names_json(const names *list)
{
    json_t *array = json_array();
    for (size_t i = 0; i < list->count; i++) {
        json_array_append_new(array, json_text(list->at[i]));
    }
    return array;
}

static void print_outcome(const json_t *result)
{
    const char *tenant = json_get_text(result, "tenant");
    const int64_t deks = json_get_number(result, "deks");
    const int64_t stranded = json_get_number(result, "tenants_under_lost_roots");
    const json_t *left = json_object_get(result, "left");
    if (json_get_flag(result, "dry_run")) {
        say("the slot \"%s\" opens %" PRId64 " data key%s of %s; nothing was changed",
            json_get_text(result, "slot"), deks, text_plural((uint64_t)deks), tenant);
    } else if (json_get_text(result, "slot") == NULL) {
        say("%s has been recovered already", tenant);
    } else {
        say("%s is recovered: %" PRId64 " data key%s, now under the root \"%s\"", tenant, deks,
            text_plural((uint64_t)deks), json_get_text(result, "root"));
    }
    for (size_t i = 0; i < json_array_size(left); i++) {
        say("  does not open: %s", json_string_value(json_array_get(left, i)));
    }
    if (json_get_flag(result, "new_signing_key")) {
        say("receipts have a new signing key: give auditors `keyturn receipt public-key` again");
    }
    if (stranded > 0) {
        say("%" PRId64 " tenant%s still under a lost root; `keyturn status` shows which", stranded,
            stranded == 1 ? " is" : "s are");
    }
    if (!json_get_flag(result, "dry_run")) {
        say_hint("back the key database up now");
    }
}

static status answer(invocation *call, const key_slot *slot, const recovery_outcome *outcome,
                     error *err)
{
    const bool is_dry = flag_given(call, &FLAG_DRILL);
    SCOPED(names) stranded = {0};
    PASS(recovery_stranded(call->loaded->space.keeper, &stranded, err));
    json_t *result = json_pack(
        "{s:s, s:o, s:o, s:b, s:I, s:I, s:o, s:b, s:I}", "tenant", call->operands.at[0], "slot",
        json_text(slot != NULL ? slot->name : NULL), "root", json_text(outcome->root), "dry_run",
        is_dry, "keks", (json_int_t)outcome->keks, "deks", (json_int_t)outcome->deks, "left",
        names_json(&outcome->left), "new_signing_key", outcome->has_new_signing_key && !is_dry,
        "tenants_under_lost_roots", (json_int_t)stranded.count);
    invocation_answer(call, result, print_outcome);
    call->exit = outcome->left.count > 0 ? EXIT_BAD_RESULT : EXIT_DONE;
    return ST_OK;
}

static status recover(invocation *call, const recovery_need *need, error *err)
{
    const workspace *space = &call->loaded->space;
    SCOPED(slot_list) list = {0};
    SCOPED(slot_keys) keys = {0};
    SCOPED(recovery_outcome) outcome = {0};
    recovery_order order = {.keys = &keys,
                            .is_dry = flag_given(call, &FLAG_DRILL),
                            .is_partial = flag_given(call, &FLAG_PARTIAL)};
    PASS(choose_slots(call, &list, err));
    if (need->needs_new_root && !order.is_dry) {
        const root_question question = {.root = call->loaded->conf->root, .takes_part = true};
        PASS(root_check_workers(space, &question, err));
    }
    PASS(unlock_any(call, &list, &order.slot, &keys, err));
    PASS(recovery_carry_out(space, order, &outcome, err));
    return answer(call, order.slot, &outcome, err);
}

static status run_recover(invocation *call, error *err)
{
    const workspace *space = NULL;
    const char *tenant = call->operands.at[0];
    const bool is_dry = flag_given(call, &FLAG_DRILL);
    PASS(tenant_check(tenant, err));
    if (flag_given(call, &FLAG_PASSWORD_FILE) && flag_given(call, &FLAG_PHRASE_FILE)) {
        return FAIL_HINT(err, ST_USAGE, "one slot is enough",
                         "give --password-file or --phrase-file, not both");
    }
    PASS(key_slots_connect(call, &space, err));

    recovery_need need;
    PASS(recovery_prepare(space, tenant, is_dry, &need, err));
    if (is_dry || need.needs_new_root || need.tenant_is_shut) {
        return recover(call, &need, err);
    }
    if (!need.was_recovered) {
        return FAIL_HINT(err, ST_REFUSED,
                         "`keyturn rotate root NAME` moves keys to another root; --dry-run tries a "
                         "slot",
                         "the root still opens the keys of the tenant \"%s\", so there is nothing "
                         "to recover",
                         tenant);
    }
    PASS(recovery_tidy(space, tenant, err));
    return answer(call, NULL, &(recovery_outcome){0}, err);
}

const command COMMAND_RECOVER = {
    .name = "recover",
    .operands = "TENANT",
    .least = 1,
    .most = 1,
    .flags = FLAGS(&FLAG_SLOT, &FLAG_PASSWORD_FILE, &FLAG_PHRASE_FILE, &FLAG_DRILL, &FLAG_PARTIAL),
    .summary = "Bring a tenant's keys back after the root is lost",
    .details = "First give the config a new root, under a new name, and set `root` to it.\n"
               "The tenant needs a key slot. Other tenants' keys are kept as they are, for their\n"
               "own recovery or until the old root is back in the config.",
    .example = "recover acme --phrase-file words.txt",
    .run = run_recover,
};
