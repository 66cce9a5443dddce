#include "kms/profiles/cloudstic/mend.h"

#include "base/crash.h"
#include "kms/profiles/cloudstic/lock.h"
#include "kms/profiles/cloudstic/notes.h"

#define MEND_NOTES "mend"

static json_t *entry_json(const cs_entry *entry)
{
    return json_pack("{s:s, s:I, s:I}", "p", entry->pack, "o", (json_int_t)entry->offset, "l",
                     (json_int_t)entry->length);
}

/* A note is {"old": pack, "new": pack, "moves": {name: [entry before, entry after]}}. */
status cs_mend_pack(const cs_spot *spot, const cs_sealer *sealer, const cs_file *file,
                    const buf *fresh, error *err)
{
    PASS(cs_pack_check(file->file.name, file->content, err));
    SCOPED(cs_pack) pack = {0};
    AUTO(json_t) moves = json_object();
    for (size_t i = 0; i < file->count; i++) {
        const item *subject = &file->items[i];
        span value = NO_SPAN;
        TRY(cs_file_value(file, subject, &value, err), err, "%s", subject->name);

        json_t *after = json_object();
        cs_pack_add(&pack, fresh[i].size > 0 ? buf_span(&fresh[i]) : value, after);
        json_t *before = entry_json(((const cs_detail *)subject->detail)->entry);
        json_object_set_new(moves, subject->name, json_pack("[o, o]", before, after));
    }

    /* The note goes first, so that no pack is ever there that the end of the job does not know. */
    const whole_call call = cs_call(spot, AREA_ALL);
    AUTO(char) name = cs_pack_close(&pack);
    AUTO(json_t) note =
        json_pack("{s:s, s:s, s:O}", "old", file->file.name, "new", name, "moves", moves);
    PASS(cs_note_write(spot, sealer, MEND_NOTES, note, err));
    PASS(whole_put(&call, name, buf_span(&pack.bytes), err));
    CRASH_POINT("cloudstic:pack-written");
    return ST_OK;
}

typedef struct {
    const cs_spot *spot;
    names present; /* packs */
    names noted;
    json_t *index;
    size_t moved;
} mending;

static void mending_clear(mending *work)
{
    names_clear(&work->present);
    names_clear(&work->noted);
    json_decref(work->index);
}

/* An entry that Cloudstic has changed since the note was written stays as it is. */
static void apply_note(void *self, json_t *note)
{
    mending *work = self;
    const char *old = json_get_text(note, "old");
    const char *fresh = json_get_text(note, "new");
    if (old == NULL || fresh == NULL) {
        return;
    }
    names_add(&work->noted, old);
    names_add(&work->noted, fresh);

    const char *name = NULL;
    json_t *move = NULL;
    json_t *moves = names_search(&work->present, fresh) ? json_object_get(note, "moves") : NULL;
    json_object_foreach (moves, name, move) {
        if (json_equal(json_object_get(work->index, name), json_array_get(move, 0))) {
            json_object_set(work->index, name, json_array_get(move, 1));
            work->moved++;
        }
    }
}

static status find_packs(mending *work, error *err)
{
    const whole_call call = cs_call(work->spot, AREA_PACKS);
    SCOPED(item_list) packs = {0};
    PASS(whole_list(&call, (source_range){.tidy = true}, &packs, err));
    for (size_t i = 0; i < packs.count; i++) {
        AUTO(char) name = string_format("packs/%s", packs.at[i].name);
        names_add(&work->present, name);
    }
    names_sort(&work->present);
    return ST_OK;
}

static status swap_index(const mending *work, span before, error *err)
{
    const whole_call call = cs_call(work->spot, AREA_ALL);
    AUTO(char) text = json_to_text(work->index);
    const span after = span_of_text(text);
    SCOPED(item_list) one = {0};
    PASS(source_find(call.store, call.tenant, CS_PACK_INDEX, &one, err));
    PASS(whole_swap(&call, one.at, 1, &before, &after, err));
    PASS(whole_require(one.at, 1, err));
    if (one.at[0].outcome != ITEM_REPLACED) {
        return FAIL(err, ST_REFUSED, CS_PACK_INDEX " has been deleted");
    }
    CRASH_POINT("cloudstic:index-swapped");
    return ST_OK;
}

static status delete_unused(mending *work, error *err)
{
    AUTO(json_t) used = json_object();
    const char *name = NULL;
    json_t *entry = NULL;
    json_object_foreach (work->index, name, entry) {
        json_object_set_new(used, json_get_text(entry, "p"), json_true());
    }
    names_sort(&work->noted);
    for (size_t i = 0; i < work->noted.count; i++) {
        const char *pack = work->noted.at[i];
        if (!json_get_flag(used, pack) && names_search(&work->present, pack)) {
            PASS(cs_spot_delete(work->spot, AREA_ALL, pack, err));
        }
    }
    return ST_OK;
}

status cs_mend_finish(const cs_tenant *tenant, size_t place, error *err)
{
    SCOPED(mending) work = {.spot = &tenant->spots[place]};
    bool has_notes = false;
    PASS(cs_notes_exist(work.spot, MEND_NOTES, &has_notes, err));
    if (!has_notes) {
        return ST_OK;
    }
    AUTO(cs_sealer) sealer = NULL;
    PASS(cs_repo_require_version_1(work.spot, &tenant->repos[place], err));
    PASS(cs_tenant_sealer(tenant, place, &sealer, err));
    PASS(cs_lock_hold(work.spot, sealer, err));

    SCOPED(buf) text = {0};
    AUTO(cs_index) index = NULL;
    PASS(cs_repo_read_index(work.spot, &text, &index, err));
    if (text.data == NULL) {
        return FAIL(err, ST_REFUSED, CS_PACK_INDEX " has been deleted");
    }
    work.index = json_copy(index->json);
    PASS(find_packs(&work, err));
    PASS(cs_notes_read(work.spot, sealer, MEND_NOTES, apply_note, &work, err));
    PASS(cs_lock_hold(work.spot, sealer, err));
    PASS(work.moved > 0 ? swap_index(&work, buf_span(&text), err) : ST_OK);
    PASS(delete_unused(&work, err));
    return cs_notes_delete(work.spot, MEND_NOTES, err);
}
