/* The end of a rekeying, which makes the copy a repository. */
#include "base/crash.h"
#include "kms/profiles/cloudstic/carrier.h"
#include "kms/profiles/cloudstic/lock.h"
#include "kms/profiles/cloudstic/notes.h"
#include "kms/profiles/cloudstic/rekey.h"

enum {
    CONFIG_MAX_SIZE = 64 << 10
};

typedef struct {
    const cs_tenant *tenant;
    const cs_spot *old;
    const cs_spot *fresh;
    cs_sealer *from;
    cs_sealer *to;
    cs_carrier *carrier;

    item_list values; /* of the old repository */
    json_t *carried;  /* as the carrier says; in the end, of those values alone */
} copying;

static void copying_clear(copying *work)
{
    cs_carrier_auto_free(&work->carrier);
    cs_sealer_auto_free(&work->from);
    cs_sealer_auto_free(&work->to);
    item_list_clear(&work->values);
    json_decref(work->carried);
}

static cs_holding holding_of(const item *value)
{
    return ((const cs_detail *)value->detail)->holding;
}

static void take_note(void *noted, json_t *note)
{
    json_object_update(noted, note);
}

static const char *file_of(const json_t *entry)
{
    const char *pack = json_get_text(entry, "p");
    return pack != NULL ? pack : json_get_text(entry, "n");
}

static bool is_in_place(const json_t *entry, const json_t *sizes)
{
    if (entry == NULL || json_object_get(entry, "list") != NULL) {
        return entry != NULL;
    }
    const int64_t end = json_get_number(entry, "o") + json_get_number(entry, "l");
    return file_of(entry) != NULL && json_get_number(sizes, file_of(entry)) >= end;
}

/* Leaves pending those values that must still be copied. What can change always must. */
static status take_stock(copying *work, error *err)
{
    const whole_call call = cs_call(work->fresh, AREA_ALL);
    AUTO(json_t) noted = json_object();
    AUTO(json_t) sizes = json_object();
    SCOPED(item_list) files = {0};
    PASS(cs_notes_read(work->fresh, work->to, CS_COPY_NOTES, take_note, noted, err));
    PASS(whole_list(&call, (source_range){0}, &files, err));
    for (size_t i = 0; i < files.count; i++) {
        json_object_set_new(sizes, files.at[i].name, json_integer((json_int_t)files.at[i].size));
    }

    for (item *value = work->values.at; value < work->values.at + work->values.count; value++) {
        json_t *entry = json_object_get(noted, value->name);
        if (holding_of(value) == HELD_HIDDEN) {
            value->outcome = ITEM_LEFT;
        } else if (cs_object_kind_of(value->name) != OBJECT_MUTABLE && is_in_place(entry, sizes)) {
            value->outcome = ITEM_LEFT;
            json_object_set(work->carried, value->name, entry);
        }
    }
    return ST_OK;
}

static status copy_value(const copying *work, const cs_file *file, const item *value, error *err)
{
    span bytes = NO_SPAN;
    SCOPED(buf) opened = {0};
    SCOPED(buf) sealed = {0};
    PASS(cs_file_value(file, value, &bytes, err));
    if (cs_is_sealed(bytes) || !work->tenant->site->allows_plaintext) {
        PASS(cs_open(work->from->cipher, bytes, &opened, err));
        bytes = buf_span(&opened);
    } else {
        PASS(cs_object_check(value->name, bytes, work->from, err));
    }
    PASS(cs_seal(work->to->cipher, bytes, &sealed, err));
    return cs_carrier_add(work->carrier, value->name, holding_of(value) == HELD_PACKED,
                          buf_span(&sealed), err);
}

static status unload(const copying *work, error *err)
{
    PASS(cs_lock_hold(work->old, work->from, err));
    return cs_carrier_unload(work->carrier, work->carried, err);
}

static status copy_files(void *self, cs_file *files, size_t count, error *err)
{
    const copying *work = self;
    for (const cs_file *file = files; file < files + count; file++) {
        for (item *value = file->items; value < file->items + file->count; value++) {
            if (value->outcome == ITEM_PENDING) {
                TRY(copy_value(work, file, value, err), err, "%s", value->name);
                value->outcome = ITEM_LEFT;
            }
        }
    }
    return unload(work, err);
}

static status copy_the_rest(copying *work, error *err)
{
    item_list *values = &work->values;
    PASS(cs_read_files(work->old, values->at, values->count, false, copy_files, work, err));
    PASS(whole_require(values->at, values->count, err));
    if (items_count_outcome(values->at, values->count, ITEM_GONE) > 0) {
        return FAIL(err, ST_REFUSED, "objects are being deleted from the old repository");
    }
    return ST_OK;
}

static status rename_chunks(const copying *work, json_t *chunks, error *err)
{
    for (size_t i = 0; i < json_array_size(chunks); i++) {
        const char *name = json_string_value(json_array_get(chunks, i));
        if (name == NULL || cs_object_kind_of(name) != OBJECT_CHUNK) {
            return FAIL(err, ST_CORRUPT, "lists something that is no chunk");
        }
        json_t *renamed = json_object_get(json_object_get(work->carried, name), "n");
        if (renamed == NULL) {
            return FAIL(err, ST_CORRUPT, "lists %s, which is missing", name);
        }
        json_array_set(chunks, i, renamed);
    }
    return ST_OK;
}

static status copy_lists(const copying *work, error *err)
{
    for (size_t i = 0; i < work->values.count; i++) {
        const char *name = work->values.at[i].name;
        const json_t *entry = json_object_get(work->carried, name);
        json_t *content = json_object_get(entry, "list");
        if (content == NULL || holding_of(&work->values.at[i]) == HELD_HIDDEN) {
            continue;
        }
        TRY(rename_chunks(work, json_object_get(content, "chunks"), err), err, "%s", name);
        PASS(
            cs_carrier_add_list(work->carrier, name, json_get_flag(entry, "packed"), content, err));
        if (cs_carrier_load(work->carrier) >= CS_PACK_FULL_SIZE) {
            PASS(unload(work, err));
        }
    }
    return unload(work, err);
}

static status write_index(const copying *work, error *err)
{
    AUTO(json_t) index = json_object();
    const char *name = NULL;
    json_t *entry = NULL;
    json_object_foreach (work->carried, name, entry) {
        if (json_get_text(entry, "p") != NULL) {
            json_t *place = json_copy(entry);
            json_object_del(place, "n");
            json_object_set_new(index, json_get_text(entry, "n"), place);
        }
    }
    if (json_object_size(index) == 0) {
        return cs_spot_delete(work->fresh, AREA_ALL, CS_PACK_INDEX, err);
    }
    const whole_call call = cs_call(work->fresh, AREA_ALL);
    AUTO(char) text = json_to_text(index);
    return whole_put(&call, CS_PACK_INDEX, span_of_text(text), err);
}

/* What was written twice, or has left the old repository since; and the drafts of dead writers. */
static status delete_strays(const copying *work, error *err)
{
    SCOPED(names) needed = {0};
    const char *name = NULL;
    json_t *entry = NULL;
    json_object_foreach (work->carried, name, entry) {
        names_add(&needed, file_of(entry));
    }
    names_sort(&needed);

    const whole_call call = cs_call(work->fresh, AREA_ALL);
    SCOPED(item_list) files = {0};
    PASS(whole_list(&call, (source_range){.tidy = true}, &files, err));
    for (item *file = files.at; file < files.at + files.count; file++) {
        const cs_object_kind kind = cs_object_kind_of(file->name);
        if ((kind != OBJECT_PACK && !cs_object_is_value(kind)) ||
            names_search(&needed, file->name)) {
            file->outcome = ITEM_LEFT;
        }
    }
    PASS(whole_delete(&call, files.at, files.count, err));
    return whole_require(files.at, files.count, err);
}

static status copy_config(const copying *work, error *err)
{
    const whole_call from = cs_call(work->old, AREA_ALL);
    const whole_call to = cs_call(work->fresh, AREA_ALL);
    SCOPED(buf) config = {0};
    bool found = false;
    cs_repo now = {0};
    PASS(cs_lock_hold(work->old, work->from, err));
    PASS(whole_get(&from, CS_CONFIG, CONFIG_MAX_SIZE, &config, &found, err));
    cs_repo_parse_config(found ? buf_span(&config) : NO_SPAN, &now);
    if (now.obstacle[0] != '\0') {
        return FAIL(err, ST_REFUSED, "the old repository now %s", now.obstacle);
    }
    PASS(whole_put(&to, CS_CONFIG, buf_span(&config), err));
    CRASH_POINT("cloudstic:config-written");
    return ST_OK;
}

static status complete(cs_tenant *tenant, size_t place, error *err)
{
    SCOPED(copying) work = {tenant, &tenant->spots[place], &tenant->spots[1 - place],
                            .carried = json_object()};
    AUTO(secret) master = NULL;
    PASS(cs_repo_require_version_1(work.old, &tenant->repos[place], err));
    PASS(cs_tenant_open(tenant, 1 - place, &master, err));
    PASS(cs_sealer_new(master, &work.to, err));
    PASS(cs_tenant_sealer(tenant, place, &work.from, err));
    work.carrier = cs_carrier_new(work.fresh, work.from, work.to);

    PASS(cs_lock_hold(work.old, work.from, err));
    PASS(cs_list_values(tenant, place, &work.values, err));
    PASS(take_stock(&work, err));
    PASS(copy_the_rest(&work, err));
    PASS(copy_lists(&work, err));
    PASS(write_index(&work, err));
    CRASH_POINT("cloudstic:index-written");
    PASS(delete_strays(&work, err));
    PASS(cs_rekey_slots(tenant, place, master, err));

    tenant->repos[1 - place].snapshots = cs_snapshots_digest(&work.values);
    PASS(cs_repo_write_record(work.fresh, &tenant->repos[1 - place], err));
    return copy_config(&work, err);
}

status cs_rekey_finish(cs_tenant *tenant, size_t place, const source_ending *ending, error *err)
{
    cs_repo *fresh = &tenant->repos[1 - place];
    if (cs_repo_is_unfinished(fresh)) {
        const status result = complete(tenant, place, err);
        if (result == ST_CORRUPT) {
            error_hint(err, "mend the old repository with `cloudstic check`, `forget` and `prune`, "
                            "then run `keyturn jobs retry ID --run --offline`");
        }
        TRY(result, err, "the new repository is left unfinished");
    }
    if (fresh->stage == STAGE_COPYING) {
        PASS(cs_notes_delete(&tenant->spots[1 - place], CS_COPY_NOTES, err));
        fresh->stage = STAGE_COPIED;
        PASS(cs_repo_write_record(&tenant->spots[1 - place], fresh, err));
    }
    return cs_rekey_report(tenant, place, ending, err);
}
