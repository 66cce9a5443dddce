/* The keys of a rekeying: how it begins, and the switch. */
#include "kms/profiles/cloudstic/rekey.h"

#include <stdio.h>

#include "base/clock.h"
#include "kms/profiles/cloudstic/lock.h"

static status require_room(const cs_tenant *tenant, size_t place, error *err)
{
    const whole_call call = cs_call(&tenant->spots[place], AREA_ALL);
    AUTO(char) title = cs_spot_title(&tenant->spots[place]);
    SCOPED(item_list) items = {0};
    bool more = false;
    PASS(source_list(call.store, &(source_range){.tenant = call.tenant, .limit = 64}, &items, &more,
                     err));

    /* Without slots, a record is what a start that was cut short, or the operator, left behind. */
    for (size_t i = 0; i < items.count; i++) {
        const char *name = items.at[i].name;
        if (more || (name[0] != '\0' && !text_starts_with(name, CS_OWN_FOLDER))) {
            return FAIL_HINT(err, ST_REFUSED,
                             "if Cloudstic has been switched away from it, delete it and run "
                             "`keyturn retire`",
                             "the new repository would go to %s, which holds %.200s", title, name);
        }
    }
    return ST_OK;
}

static status require_settled(const cs_tenant *tenant, size_t place, error *err)
{
    const cs_repo *repo = &tenant->repos[place];
    AUTO(char) title = cs_spot_title(&tenant->spots[place]);
    if (cs_repo_is_unfinished(repo)) {
        return FAIL_HINT(err, ST_REFUSED,
                         "finish it with `keyturn jobs retry ID --run --offline`, or delete it",
                         "an earlier rotation has left an unfinished copy in %s", title);
    }
    if (tenant->site->table != NULL && repo->stage != STAGE_ORIGINAL &&
        repo->stage != STAGE_SWITCHED) {
        return FAIL_HINT(err, ST_REFUSED, "run `keyturn switch` first, or delete that repository",
                         "the table has not been switched to the new repository in %s", title);
    }
    return require_room(tenant, 1 - place, err);
}

/* The switch overwrites the table's rows, so they must not be the old key's only copies. */
static status require_own_slot(const cs_tenant *tenant, size_t place, error *err)
{
    if (json_object_size(tenant->slots[place]) > 0) {
        return ST_OK;
    }
    AUTO(char) title = cs_spot_title(&tenant->spots[place]);
    return FAIL_HINT(err, ST_REFUSED, "copy a row of the table to keys/TYPE-LABEL there, as JSON",
                     "%s has no slot under keys/, so a switch would leave it without a key", title);
}

static status require_slots(const cs_tenant *tenant, size_t place, error *err)
{
    PASS(require_own_slot(tenant, place, err));
    const char *name = NULL;
    json_t *slot = NULL;
    json_object_foreach (tenant->slots[place], name, slot) {
        if (!json_is_object(slot)) {
            return FAIL_HINT(err, ST_REFUSED,
                             "Cloudstic cannot open the repository while it is there",
                             "keys/%.200s of %s is not a slot", name, tenant->name);
        }
    }
    return ST_OK;
}

status cs_rekey_check(const cs_tenant *tenant, bool needs_room, size_t *place, error *err)
{
    if (tenant->site->places[1] == NULL) {
        return FAIL_HINT(err, ST_REFUSED, "set new_prefix, new_path or new_bucket in [cloudstic]",
                         "a new master key needs a place for the new repository");
    }
    *place = tenant->key_count > 0
                 ? cs_tenant_place_of(tenant, &tenant->keys[tenant->key_count - 1])
                 : CS_PLACES;
    if (*place == CS_PLACES) {
        return FAIL_HINT(err, ST_REFUSED, "check `prefix` in [cloudstic]", "%s has no repository",
                         tenant->name);
    }
    PASS(cs_repo_require_version_1(&tenant->spots[*place], &tenant->repos[*place], err));
    PASS(require_slots(tenant, *place, err));
    PASS(needs_room ? require_settled(tenant, *place, err) : ST_OK);

    AUTO(cs_sealer) sealer = NULL;
    PASS(cs_tenant_sealer(tenant, *place, &sealer, err));
    return cs_lock_check(&tenant->spots[*place], sealer, err);
}

/* An array of the slots of the repository in place, wherever they are kept. */
static json_t *all_slots(const cs_tenant *tenant, size_t place)
{
    const cs_key *key = cs_tenant_key(tenant, tenant->repos[place].key.text);
    json_t *all = json_array();
    for (size_t home = 0; key != NULL && home < CS_HOMES; home++) {
        const char *id = NULL;
        json_t *slot = NULL;
        json_object_foreach (key->slots[home], id, slot) {
            json_array_append(all, slot);
        }
    }
    return all;
}

/* Sets in made the slots that the copy lacks. It writes nothing, so a bad phrase stops it early. */
static status reissue(const cs_tenant *tenant, size_t place, const secret *master, json_t *made,
                      error *err)
{
    AUTO(json_t) models = all_slots(tenant, place);
    for (size_t i = 0; i < json_array_size(models); i++) {
        const json_t *model = json_array_get(models, i);
        AUTO(char) name = cs_slot_name(model);
        if (json_object_get(tenant->slots[1 - place], name) != NULL ||
            json_object_get(made, name) != NULL) {
            continue;
        }
        json_t *slot = NULL;
        const status result =
            cs_locksmith_reissue(tenant->site->smith, tenant->name, model, master, &slot, err);
        TRY(result == ST_USAGE ? ST_REFUSED : result, err, "reissue the slot %s of %s", name,
            tenant->name);
        if (slot != NULL) {
            json_object_set_new(made, name, slot);
        }
    }
    return ST_OK;
}

static status write_slots(cs_tenant *tenant, size_t place, json_t *made, error *err)
{
    const char *name = NULL;
    json_t *slot = NULL;
    json_object_foreach (made, name, slot) {
        PASS(cs_spot_write_slot(&tenant->spots[place], slot, err));
        json_object_set(tenant->slots[place], name, slot);
    }
    return ST_OK;
}

status cs_rekey_slots(cs_tenant *tenant, size_t place, const secret *master, error *err)
{
    AUTO(json_t) made = json_object();
    PASS(reissue(tenant, place, master, made, err));
    return write_slots(tenant, 1 - place, made, err);
}

status cs_rekey_begin(cs_tenant *tenant, const char *alias, const secret *master, error *err)
{
    if (cs_tenant_key(tenant, alias) != NULL) {
        return ST_OK;
    }
    size_t place = 0;
    AUTO(json_t) made = json_object();
    PASS(cs_rekey_check(tenant, true, &place, err));
    PASS(reissue(tenant, place, master, made, err));

    const cs_repo *old = &tenant->repos[place];
    cs_repo repo = {
        .stage = STAGE_COPYING,
        .version = old->version + 1,
        .created_us = clock_now_us(),
        .replaces = old->key,
        .had_key_slots =
            old->had_key_slots || cs_key_has_slot(cs_tenant_key(tenant, old->key.text), false),
    };
    (void)snprintf(repo.key.text, sizeof repo.key.text, "%s", alias);
    PASS(cs_spot_clear(&tenant->spots[1 - place], AREA_OWN, "", err));
    PASS(cs_repo_write_record(&tenant->spots[1 - place], &repo, err));
    return write_slots(tenant, 1 - place, made, err);
}

static status will_be_kept(const cs_tenant *tenant, size_t place, const json_t *slot, bool is_dry,
                           bool *is_kept, error *err)
{
    AUTO(char) name = cs_slot_name(slot);
    AUTO(secret) master = NULL;
    const char *root = NULL;
    PASS(is_dry ? cs_locksmith_try_all(tenant->site->smith, tenant->name, slot, &root, &master, err)
                : ST_OK);
    *is_kept = is_dry ? master != NULL : json_object_get(tenant->slots[1 - place], name) != NULL;
    return ST_OK;
}

/* For several tenants it is the same text each time, which a job keeps only once. */
static char *title_in_note(const cs_spot *spot, const source_ending *ending)
{
    return ending->is_alone ? cs_spot_title(spot)
                            : string_copy(source_describe(spot->place->areas[AREA_ALL])->location);
}

static void note_removal(const cs_tenant *tenant, const json_t *slot, const char *from,
                         const source_ending *ending)
{
    AUTO(char) name = cs_slot_name(slot);
    const char *verb = ending->is_dry ? "would be" : "is";
    if (!ending->is_alone) {
        source_ending_note(ending,
                           "each slot that the config could not open %s left out of %s, "
                           "also where no note names it",
                           verb, from);
    }
    source_ending_note(ending,
                       "%s: the slot %s %s left out of %s, since the config could not open it",
                       tenant->name, name, verb, from);
}

status cs_rekey_report(const cs_tenant *tenant, size_t place, const source_ending *ending,
                       error *err)
{
    const char *verb = ending->is_dry ? "would be" : "is";
    AUTO(char) old = title_in_note(&tenant->spots[place], ending);
    AUTO(char) fresh = title_in_note(&tenant->spots[1 - place], ending);
    source_ending_note(ending,
                       "the new repository %s %s. Check it, run `keyturn switch`, point Cloudstic "
                       "at it, and only then delete %s and run `keyturn retire`",
                       verb, fresh, old);

    AUTO(json_t) models = all_slots(tenant, place);
    for (size_t i = 0; i < json_array_size(models); i++) {
        const json_t *model = json_array_get(models, i);
        bool is_kept = false;
        PASS(will_be_kept(tenant, place, model, ending->is_dry, &is_kept, err));
        if (!is_kept) {
            note_removal(tenant, model, "the new repository", ending);
        } else if (!cs_slot_takes_root(model)) {
            source_ending_note(ending, "a %s slot %s reissued, and opens with the same secret",
                               json_get_text(model, "slot_type"), verb);
        }
    }
    return ST_OK;
}

static status require_unchanged(const cs_tenant *tenant, size_t place, error *err)
{
    const size_t old = 1 - place;
    if (tenant->spots[old].place == NULL || !tenant->repos[old].has_config ||
        !cs_repo_follows(&tenant->repos[place], &tenant->repos[old])) {
        return ST_OK;
    }
    AUTO(cs_sealer) sealer = NULL;
    PASS(require_own_slot(tenant, old, err));
    PASS(cs_tenant_sealer(tenant, old, &sealer, err));
    PASS(cs_lock_check(&tenant->spots[old], sealer, err));

    /* Alone in its site, it is not left out as a repository that has a copy. */
    cs_site site = *tenant->site;
    site.places[place] = NULL;
    cs_tenant alone = *tenant;
    alone.site = &site;
    SCOPED(item_list) values = {0};
    PASS(cs_list_values(&alone, old, &values, err));
    if (!text_equal(cs_snapshots_digest(&values).text, tenant->repos[place].snapshots.text)) {
        AUTO(char) title = cs_spot_title(&tenant->spots[old]);
        return FAIL_HINT(err, ST_REFUSED,
                         tenant->repos[place].stage == STAGE_SWITCHING
                             ? "a switch was cut short, so the table may have the new key: stop "
                               "Cloudstic, set the rows to the slots under the old keys/, delete "
                               "the new repository, and rotate again"
                             : "stop Cloudstic, delete the new repository, and rotate again",
                         "the snapshots in %s have changed since it was copied", title);
    }
    return ST_OK;
}

/* By keys/ alone: after a switch that was cut short, the table may hold either key. */
static status open_copy(const cs_tenant *tenant, size_t place, secret **master, error *err)
{
    cs_tenant alone = *tenant;
    for (size_t i = 0; i < alone.key_count; i++) {
        alone.keys[i].slots[CS_IN_TABLE] = NULL;
    }
    return cs_tenant_open(&alone, place, master, err);
}

/*
 * The slot of a row's name under keys/ may open with another secret, so the row is its own model.
 * *slot is left NULL if the copy has left that name out.
 */
static status reissue_row(const cs_tenant *tenant, size_t place, const json_t *row,
                          const secret *master, json_t **slot, error *err)
{
    AUTO(char) name = cs_slot_name(row);
    if (json_object_get(tenant->slots[place], name) == NULL) {
        return ST_OK;
    }
    const status result =
        cs_locksmith_reissue(tenant->site->smith, tenant->name, row, master, slot, err);
    TRY(result == ST_USAGE ? ST_REFUSED : result, err, "reissue the row %s of %s", name,
        tenant->name);
    if (*slot == NULL) {
        return FAIL_HINT(
            err, ST_REFUSED, "add its root, password or phrase to the config, or delete the row",
            "nothing in the config opens the table's slot %.200s of %s", name, tenant->name);
    }
    return ST_OK;
}

static status switch_rows(const cs_tenant *tenant, size_t place, cs_rows *rows,
                          const source_ending *ending, error *err)
{
    AUTO(secret) master = NULL;
    PASS(open_copy(tenant, place, &master, err));

    size_t kept = 0;
    const char *id = NULL;
    json_t *row = NULL;
    json_object_foreach (cs_rows_slots(rows), id, row) {
        AUTO(json_t) slot = NULL;
        PASS(reissue_row(tenant, place, row, master, &slot, err));
        kept += slot != NULL;
        if (slot == NULL) {
            note_removal(tenant, row, "the table", ending);
        }
        if (!ending->is_dry) {
            PASS(slot != NULL ? cs_rows_update(rows, id, slot, err)
                              : cs_rows_delete(rows, id, err));
        }
    }
    if (kept == 0 && json_object_size(cs_rows_slots(rows)) > 0) {
        return FAIL_HINT(err, ST_REFUSED, "add one with `cloudstic init -adopt-slots`",
                         "the new repository of %s has none of the slots that the table has",
                         tenant->name);
    }
    return ST_OK;
}

status cs_rekey_switch(cs_tenant *tenant, size_t place, const source_ending *ending, error *err)
{
    cs_repo *repo = &tenant->repos[place];
    const cs_spot *spot = &tenant->spots[place];
    AUTO(char) title = cs_spot_title(spot);
    if (!repo->has_config) {
        return FAIL_HINT(err, ST_REFUSED, "finish it with `keyturn jobs retry ID --run --offline`",
                         "the new repository %s is unfinished", title);
    }
    PASS(repo->stage != STAGE_SWITCHED ? require_unchanged(tenant, place, err) : ST_OK);

    AUTO(cs_rows) rows = NULL;
    if (tenant->site->table != NULL && repo->stage != STAGE_SWITCHED) {
        PASS(cs_rows_begin(tenant->site->table, tenant->name, true, &rows, err));
        PASS(switch_rows(tenant, place, rows, ending, err));
    }
    /* The record goes first: rows that hold the new key must never be retired as the old one's. */
    if (!ending->is_dry && repo->stage != STAGE_SWITCHED) {
        repo->stage = STAGE_SWITCHING;
        PASS(cs_repo_write_record(spot, repo, err));
        PASS(rows != NULL ? cs_rows_commit(rows, err) : ST_OK);
        repo->stage = STAGE_SWITCHED;
        PASS(cs_repo_write_record(spot, repo, err));
    }
    AUTO(char) shown = title_in_note(spot, ending);
    source_ending_note(ending, "%s %s",
                       ending->is_dry ? "would switch to" : "Cloudstic must now use", shown);
    return ST_OK;
}
