/* root list: which roots are still needed. */
#include "worker/commands/root.h"

#include "jobs/erasure/receipt.h"
#include "kms/native/recovery.h"
#include "worker/commands/commands.h"
#include "worker/output.h"

static json_t *root_entry(json_t *roots, const char *name)
{
    for (size_t i = 0; i < json_array_size(roots); i++) {
        if (text_equal(json_get_text(json_array_get(roots, i), "name"), name)) {
            return json_array_get(roots, i);
        }
    }
    json_t *entry = json_pack("{s:s, s:b, s:b, s:i, s:b}", "name", name, "active", false, "needed",
                              false, "keks", 0, "in_config", false);
    json_array_append_new(roots, entry);
    return entry;
}

static status add_fates(const app *loaded, json_t *roots, error *err)
{
    SCOPED(names) outside = {0};
    PASS(custody_outside_roots(loaded->space.keeper, &outside, err));
    for (size_t i = 0; i < json_array_size(roots); i++) {
        json_t *root = json_array_get(roots, i);
        root_record record = {0};
        const status found =
            custody_root(loaded->space.keeper, json_get_text(root, "name"), false, &record, err);
        if (found != ST_OK && found != ST_NOT_FOUND) {
            return found;
        }
        const bool is_outside = names_contain(&outside, json_get_text(root, "name"));
        if (loaded->store != NULL) {
            /* Counting an application's keys by root would mean opening them all. */
            json_object_set_new(root, "keks", json_null());
            json_object_set_new(root, "needed", json_boolean(record.is_needed));
        }
        json_object_set_new(root, "was_active",
                            json_boolean(found == ST_OK && (!is_outside || record.is_needed)));
        json_object_set_new(root, "destroyed_at", json_time(record.gone_us));
    }
    return ST_OK;
}

status roots_report(const app *loaded, json_t **out, error *err)
{
    SCOPED(parent_list) keys = {0};
    keyring *ring = loaded->space.ring;
    PASS(ring->parents(ring, LEVEL_INTERMEDIATE, NULL, &keys, err));

    *out = json_array();
    for (size_t i = 0; i < keys.count; i++) {
        const parent_key *key = &keys.at[i];
        json_t *entry = root_entry(*out, key->owner);
        json_object_set_new(entry, "keks",
                            json_integer(json_get_number(entry, "keks") + key->child_count));
        if (key->state == KEY_ACTIVE) {
            json_object_set_new(entry, "active", json_true());
        }
        if (key->state == KEY_ACTIVE || key->child_count > 0) {
            json_object_set_new(entry, "needed", json_true());
        }
    }
    for (size_t i = 0; i < loaded->conf->section_count; i++) {
        const settings *section = loaded->conf->sections[i];
        if (text_equal(section->kind, "root")) {
            json_object_set_new(root_entry(*out, section->name), "in_config", json_true());
        }
    }

    SCOPED(names) lost = {0};
    PASS(recovery_lost_roots(loaded->space.keeper, &lost, err));
    for (size_t i = 0; i < lost.count; i++) {
        json_object_set_new(root_entry(*out, lost.at[i]), "lost", json_true());
    }
    return add_fates(loaded, *out, err);
}

void roots_print(const json_t *roots)
{
    for (size_t i = 0; i < json_array_size(roots); i++) {
        const json_t *root = json_array_get(roots, i);
        const char *name = json_get_text(root, "name");
        const uint64_t keks = (uint64_t)json_get_number(root, "keks");
        AUTO(char) load = json_is_integer(json_object_get(root, "keks"))
                              ? string_format(", with %s KEK%s under it", text_count(keks).text,
                                              text_plural(keks))
                              : string_copy("");
        if (json_get_flag(root, "lost") && !json_get_flag(root, "active")) {
            say("root %s: given up for lost%s", name, load);
        } else if (json_get_flag(root, "needed")) {
            say("root %s: %s%s%s", name, json_get_flag(root, "active") ? "active" : "still needed",
                load, json_get_flag(root, "in_config") ? "" : "; missing from the config");
        } else if (json_get_text(root, "destroyed_at") != NULL) {
            say("root %s: destroyed, as noted at %s", name, json_get_text(root, "destroyed_at"));
        } else if (json_get_flag(root, "was_active")) {
            say("root %s: no longer needed, except by earlier backups of the keys", name);
        } else {
            say("root %s: never %s", name, load[0] != '\0' ? "used" : "active");
        }
    }
}

static status run_root_list(invocation *call, error *err)
{
    const workspace *space = NULL;
    json_t *roots = NULL;
    PASS(invocation_connect(call, &space, err));

    /* This asks the providers about old roots. The list is worth having even if that fails. */
    size_t finalised = 0;
    error problem = {0};
    if (receipts_finalise(space, NULL, &finalised, &problem) != ST_OK) {
        say_aside("warning: %s", problem.message);
    }
    PASS(roots_report(call->loaded, &roots, err));
    invocation_answer(call, roots, roots_print);
    return ST_OK;
}

const command COMMAND_ROOT_LIST = {
    .name = "root list",
    .summary = "Say which roots are still needed",
    .example = "root list",
    .run = run_root_list,
};
