#include "kms/profiles/cloudstic/place.h"

#include <stdio.h>
#include <string.h>

#include "base/crash.h"
#include "base/file.h"
#include "kms/profiles/cloudstic/object.h"
#include "kms/profiles/cloudstic/slot.h"
#include "storage/prefix.h"

#define STAGED_SLOTS "slots/"

static const char *const AREA_FOLDERS[AREA_COUNT] = {"", "keys/", "index/", "packs/",
                                                     CS_OWN_FOLDER};

static bool is_place_setting(const char *key)
{
    static const char *const KEYS[] = {CS_PLACE_SETTINGS};
    for (size_t i = 0; i < COUNT_OF(KEYS); i++) {
        if (text_equal(key, KEYS[i])) {
            return true;
        }
    }
    return false;
}

/* The entries keep their lines, so that a source blames the right one. */
static status copy_settings(const settings *section, bool is_new, cs_area area, settings *copy,
                            error *err)
{
    for (size_t i = 0; i < section->count; i++) {
        const setting *entry = &section->entries[i];
        const bool is_for_new = text_starts_with(entry->key, "new_");
        const char *key = entry->key + (is_for_new ? strlen("new_") : 0);
        AUTO(char) new_key = string_format("new_%s", entry->key);
        const bool is_overridden = is_new && settings_get(section, new_key, NULL) != NULL;
        if (!is_place_setting(entry->key) || (is_for_new && !is_new) || is_overridden) {
            continue;
        }
        AUTO(char) value = string_format("%s%s", entry->value,
                                         text_equal(key, "prefix") ? AREA_FOLDERS[area] : "");
        PASS(settings_add(copy, key, value, entry->line, err));
    }
    if (settings_get(copy, "prefix", NULL) != NULL) {
        return ST_OK;
    }
    AUTO(char) prefix = string_format("{tenant}/%s", AREA_FOLDERS[area]);
    return settings_add(copy, "prefix", prefix, section->line, err);
}

status cs_place_open(const settings *section, const char *name, bool is_new, cs_place **out,
                     error *err)
{
    static const char *const TYPES[] = {"dir", "s3", NULL};

    size_t type = 0;
    PASS(settings_choice(section, "type", TYPES, &type, err));
    AUTO(cs_place) place = memory_new(1, sizeof *place);
    for (cs_area area = AREA_ALL; area < AREA_COUNT; area++) {
        place->sections[area] = settings_new(section->file, section->line, section->kind, name);
        PASS(copy_settings(section, is_new, area, place->sections[area], err));
        PASS(source_open(place->sections[area], &place->areas[area], err));
    }
    const char *path = settings_get(place->sections[AREA_ALL], "path", NULL);
    place->prefix = settings_get(place->sections[AREA_ALL], "prefix", "");
    place->folder = path != NULL ? settings_resolve(section, path) : NULL;
    *out = TAKE(place);
    return ST_OK;
}

void cs_place_free(cs_place *place)
{
    for (cs_area area = AREA_ALL; area < AREA_COUNT; area++) {
        source_auto_free(&place->areas[area]);
        settings_auto_free(&place->sections[area]);
    }
    free(place->folder);
    free(place);
}

static char *pattern_of(const cs_place *place)
{
    if (place->folder == NULL) {
        return string_copy(source_describe(place->areas[AREA_ALL])->location);
    }
    AUTO(char) real = realpath(place->folder, NULL);
    return path_join(real != NULL ? real : place->folder, place->prefix);
}

/* They are apart only if they differ in a fixed character, before any name could make up for it. */
bool cs_places_overlap(const cs_place *a, const cs_place *b)
{
    AUTO(char) left = pattern_of(a);
    AUTO(char) right = pattern_of(b);
    size_t same = 0;
    while (left[same] != '\0' && left[same] == right[same]) {
        same++;
    }
    const char *tenant = strstr(left, "{tenant}");
    const bool is_in_tenants_part =
        tenant < left + same && memchr(tenant, '/', (size_t)(left + same - tenant)) == NULL;
    return left[same] == '\0' || right[same] == '\0' || is_in_tenants_part ||
           text_starts_with(left + same, "{tenant}") || text_starts_with(right + same, "{tenant}");
}

whole_call cs_call(const cs_spot *spot, cs_area area)
{
    /* Only jobs that need --offline replace anything. */
    return (whole_call){spot->place->areas[area], spot->tenant, spot->proceed, spot->self, true};
}

char *cs_spot_title(const cs_spot *spot)
{
    return prefix_expand(source_describe(spot->place->areas[AREA_ALL])->location, spot->tenant);
}

static status delete_versions(const cs_spot *spot, cs_area area, const char *name, bool is_start,
                              error *err)
{
    const whole_call call = cs_call(spot, area);
    SCOPED(item_list) items = {0};
    PASS(whole_list(&call, (source_range){.versions = true, .tidy = true}, &items, err));
    for (item *next = items.at; next < items.at + items.count; next++) {
        if (!(is_start ? text_starts_with(next->name, name) : text_equal(next->name, name))) {
            next->outcome = ITEM_LEFT;
        }
    }
    PASS(whole_delete(&call, items.at, items.count, err));
    TRY(whole_require(items.at, items.count, err), err, "delete from %s", AREA_FOLDERS[area]);
    return ST_OK;
}

status cs_spot_clear(const cs_spot *spot, cs_area area, const char *start, error *err)
{
    return delete_versions(spot, area, start, true, err);
}

status cs_spot_delete(const cs_spot *spot, cs_area area, const char *name, error *err)
{
    const whole_call call = cs_call(spot, area);
    SCOPED(item_list) one = {0};
    const status found = source_find(call.store, call.tenant, name, &one, err);
    if (found != ST_OK) {
        return found == ST_NOT_FOUND ? ST_OK : found;
    }
    PASS(whole_delete(&call, one.at, one.count, err));
    return whole_require(one.at, one.count, err);
}

status cs_spot_read_slots(const cs_spot *spot, json_t *slots, error *err)
{
    const whole_call call = cs_call(spot, AREA_KEYS);
    SCOPED(item_list) items = {0};
    PASS(whole_list(&call, (source_range){0}, &items, err));
    for (item *next = items.at; next < items.at + items.count; next++) {
        SCOPED(buf) text = {0};
        AUTO(char) name = text_repair(next->name);
        PASS(whole_read(&call, next, 1, CS_SLOT_MAX_SIZE, &text, err));
        if (next->outcome != ITEM_GONE && name[0] != '\0') {
            json_object_set_new(slots, name,
                                next->outcome == ITEM_LEFT ? cs_slot_parse(buf_span(&text))
                                                           : json_null());
        }
    }
    return ST_OK;
}

/* A folder's source drafts a file beside its name, and Cloudstic would choke on the draft. */
static status stage_slot(const cs_spot *spot, const char *name, span text, error *err)
{
    const whole_call call = cs_call(spot, AREA_OWN);
    AUTO(char) staged = string_format(STAGED_SLOTS "%s", name);
    PASS(whole_put(&call, staged, text, err));

    AUTO(char) prefix = prefix_expand(spot->place->prefix, spot->tenant);
    AUTO(char) top = path_join(spot->place->folder, prefix);
    AUTO(char) from = string_format("%s" CS_OWN_FOLDER "%s", top, staged);
    AUTO(char) keys = string_format("%skeys", top);
    AUTO(char) to = path_join(keys, name);
    PASS(file_make_folders(keys, 0777, err));
    PASS(file_sync_folder_of(keys, err));
    if (rename(from, to) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot move the new slot to %s", to);
    }
    return file_sync_folder_of(to, err);
}

status cs_spot_write_slot(const cs_spot *spot, const json_t *slot, error *err)
{
    const whole_call call = cs_call(spot, AREA_KEYS);
    AUTO(char) name = cs_slot_name(slot);
    AUTO(char) text = json_to_text(slot);
    if (strchr(name, '/') != NULL) {
        return FAIL(err, ST_REFUSED, "the slot %s has a slash in its label", name);
    }
    PASS(spot->place->folder != NULL ? stage_slot(spot, name, span_of_text(text), err)
                                     : whole_put(&call, name, span_of_text(text), err));
    CRASH_POINT("cloudstic:slot-written");
    return ST_OK;
}

status cs_spot_delete_slot(const cs_spot *spot, const char *name, error *err)
{
    PASS(cs_spot_clear(spot, AREA_OWN, STAGED_SLOTS, err));
    return delete_versions(spot, AREA_KEYS, name, false, err);
}

status cs_spot_erase_slots(const cs_spot *spot, error *err)
{
    const whole_call call = cs_call(spot, AREA_KEYS);
    PASS(source_check_listing(call.store, err));
    PASS(cs_spot_clear(spot, AREA_OWN, STAGED_SLOTS, err));
    PASS(cs_spot_clear(spot, AREA_KEYS, "", err));

    SCOPED(item_list) left = {0};
    PASS(whole_list(&call, (source_range){.versions = true}, &left, err));
    if (left.count > 0) {
        return FAIL(err, ST_RETRY, "keys/%s is there again after it was deleted", left.at[0].name);
    }
    return ST_OK;
}
