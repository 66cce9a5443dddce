#include "kms/profiles/cloudstic/notes.h"

#include "base/crash.h"
#include "kms/profiles/cloudstic/object.h"

enum {
    RANDOM_SIZE = 16
};

static char *start_of(const char *topic)
{
    return string_format("notes/%s-", topic);
}

status cs_note_write(const cs_spot *spot, const cs_sealer *sealer, const char *topic,
                     const json_t *note, error *err)
{
    const whole_call call = cs_call(spot, AREA_OWN);
    AUTO(char) start = start_of(topic);
    SCOPED(buf) name = {0};
    buf_append_text(&name, start);
    PASS(random_hex(RANDOM_SIZE, &name, err));

    SCOPED(buf) stored = {0};
    SCOPED(buf) sealed = {0};
    cs_object_format(note, &stored);
    PASS(cs_seal(sealer->cipher, buf_span(&stored), &sealed, err));
    PASS(whole_put(&call, buf_text(&name), buf_span(&sealed), err));
    CRASH_POINT("cloudstic:note-written");
    return ST_OK;
}

static status list_notes(const cs_spot *spot, const char *topic, names *found, error *err)
{
    const whole_call call = cs_call(spot, AREA_OWN);
    AUTO(char) start = start_of(topic);
    SCOPED(item_list) items = {0};
    PASS(whole_list(&call, (source_range){0}, &items, err));
    for (size_t i = 0; i < items.count; i++) {
        if (text_starts_with(items.at[i].name, start)) {
            names_add(found, items.at[i].name);
        }
    }
    return ST_OK;
}

static status read_note(const cs_spot *spot, const cs_sealer *sealer, const char *name,
                        json_t **note, error *err)
{
    const whole_call call = cs_call(spot, AREA_OWN);
    SCOPED(buf) sealed = {0};
    SCOPED(buf) stored = {0};
    bool found = false;
    PASS(whole_get(&call, name, CS_OBJECT_MAX_SIZE, &sealed, &found, err));
    PASS(cs_open(sealer->cipher, buf_span(&sealed), &stored, err));
    return cs_object_parse(buf_span(&stored), note, err);
}

status cs_notes_read(const cs_spot *spot, const cs_sealer *sealer, const char *topic,
                     void (*take)(void *self, json_t *note), void *self, error *err)
{
    SCOPED(names) found = {0};
    PASS(list_notes(spot, topic, &found, err));
    for (size_t i = 0; i < found.count; i++) {
        AUTO(json_t) note = NULL;
        const status result = read_note(spot, sealer, found.at[i], &note, err);
        if (result == ST_CORRUPT) {
            error_hint(err, "delete it, and retry the job: its work is then done again");
        }
        TRY(result, err, CS_OWN_FOLDER "%s", found.at[i]);
        take(self, note);
    }
    return ST_OK;
}

status cs_notes_exist(const cs_spot *spot, const char *topic, bool *exist, error *err)
{
    SCOPED(names) found = {0};
    PASS(list_notes(spot, topic, &found, err));
    *exist = found.count > 0;
    return ST_OK;
}

status cs_notes_delete(const cs_spot *spot, const char *topic, error *err)
{
    AUTO(char) start = start_of(topic);
    return cs_spot_clear(spot, AREA_OWN, start, err);
}
