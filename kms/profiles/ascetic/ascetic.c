#include "kms/profiles/ascetic/ascetic.h"

#include "base/clock.h"
#include "kms/profiles/ascetic/format.h"
#include "kms/profiles/ascetic/store.h"

/* The stock reader holds a stream's DEKs from one query to the next, and caches nothing. */
#define SHORTEST_DEFAULT_DELAY_US (2 * SECOND_US)

static const char *const MASTER_STEPS[] = {
    "stop every process of the application, which holds one master key",
    "run this command again with --offline --run",
    "give the application the new master key, and start it",
    "set `root` in [keyturn] to the new name",
    NULL,
};

static const keyring_traits TRAITS = {
    .lacks =
        {
            [USE_ENCRYPT] = "the application stores no plaintext event",
            [USE_WRITE] = "only the application can append an event",
            [USE_HAND_OUT] = "the application reads each stream's DEK itself",
        },
    .needs_every_version = true,
};

static void close_store(key_store *base)
{
    ascetic_store *store = ascetic_of(base);
    key_table_clear(&store->deks);
    key_table_clear(&store->keks);
    if (store->engine != NULL) {
        transit_free(store->engine);
    }
    for (size_t i = 0; i < store->section_count; i++) {
        settings_free(store->sections[i]);
    }
    free(store->sections);
    free(store);
}

static status keep_keks_in_table(const settings *section, ascetic_store *store, error *err)
{
    key_store *base = &store->base;
    base->unwrap = ascetic_unwrap;
    base->wrap = ascetic_wrap;
    base->traits.holds_one_master = true;
    base->traits.rotates_root_at_once = true;
    base->traits.offline_steps[USE_ROTATE_ROOT] = MASTER_STEPS;

    const bool is_apart = settings_get(section, "kek_database", NULL) != NULL;
    return key_table_open(section, &KEK_LAYOUT, is_apart ? "kek_database" : "database",
                          &store->keks, err);
}

static status keep_keks_in_transit(const profile_context *context, const char *name,
                                   ascetic_store *store, error *err)
{
    static const char *const UNUSED[] = {"kek_table", "kek_database"};

    const settings *section = context->section;
    for (size_t i = 0; i < COUNT_OF(UNUSED); i++) {
        if (settings_get(section, UNUSED[i], NULL) != NULL) {
            return SETTINGS_FAIL(section, UNUSED[i], err, "with keks in Transit there is no %s",
                                 UNUSED[i]);
        }
    }
    const settings *place = profile_find_section(context, "transit", name);
    if (place == NULL) {
        return SETTINGS_FAIL(section, "keks", err, "there is no section [transit %s]", name);
    }
    key_store *base = &store->base;
    base->keks_are_remote = true;
    base->unwrap = vault_keks_unwrap;
    base->wrap = vault_keks_wrap;
    base->survey = vault_keks_survey;
    return transit_open(place, &store->engine, err);
}

static const char *common_setting(const profile_context *context, const char *key)
{
    const settings *common = profile_find_section(context, "keyturn", "");
    return common != NULL ? settings_get(common, key, NULL) : NULL;
}

static status read_delay(const profile_context *context, int64_t *delay_us, error *err)
{
    const char *cache = common_setting(context, "key_cache");
    if (cache == NULL || !duration_parse(cache, delay_us) ||
        *delay_us < SHORTEST_DEFAULT_DELAY_US) {
        *delay_us = SHORTEST_DEFAULT_DELAY_US;
    }
    return settings_duration(context->section, "rewrite_delay", delay_us, err);
}

/* A section that the store keeps, for a source whose items show which stream they are of. */
static status new_section(ascetic_store *store, const settings *origin, const char *name,
                          settings **out, error *err)
{
    store->sections = memory_grow(store->sections, store->section_count, &store->section_capacity,
                                  sizeof(settings *));
    *out = settings_new(origin->file, origin->line, "source", name);
    store->sections[store->section_count++] = *out;
    return settings_add(*out, "attribute_columns", TYPE_COLUMN ", " ID_COLUMN, origin->line, err);
}

static status open_profile(const profile_context *context, profile_parts *parts, error *err)
{
    ascetic_store *store = memory_new(1, sizeof *store);
    store->base = (key_store){
        .traits = TRAITS,
        .has_keks = true,
        .pages = true,
        .close = close_store,
        .check = ascetic_check,
        .tenants = ascetic_tenants,
        .list = ascetic_list,
        .insert = ascetic_insert,
        .replace = ascetic_replace,
        .remove = ascetic_remove,
        .erase = ascetic_erase,
        .admit = ascetic_admit,
    };
    parts->store = &store->base;
    parts->layout = &ASCETIC_FORMAT.base;

    const settings *section = context->section;
    const char *keks = settings_get(section, "keks", NULL);
    PASS(key_table_open(section, &DEK_LAYOUT, "database", &store->deks, err));
    PASS(keks != NULL ? keep_keks_in_transit(context, keks, store, err)
                      : keep_keks_in_table(section, store, err));
    PASS(read_delay(context, &store->base.traits.rewrite_delay_us, err));

    settings *events = NULL;
    PASS(new_section(store, section, "events", &events, err));
    PASS(table_describe(section, &EVENT_LAYOUT, "database", events, err));
    PASS(source_open(events, &parts->sources[0], err));
    parts->source_count = 1;
    return ST_OK;
}

/* Another table that is encrypted with the streams' DEKs: of snapshots, say. */
static status open_source(key_store *base, const settings *section, source **out, error *err)
{
    if (!text_equal(settings_get(section, "type", ""), "table") ||
        settings_get(section, "attribute_columns", NULL) != NULL) {
        return source_open(section, out, err);
    }
    settings *copy = NULL;
    PASS(new_section(ascetic_of(base), section, section->name, &copy, err));
    for (const setting *at = section->entries; at < section->entries + section->count; at++) {
        PASS(settings_add(copy, at->key, at->value, at->line, err));
    }
    return source_open(copy, out, err);
}

const profile ASCETIC_PROFILE = {
    .name = "ascetic",
    .keys = (const char *const[]){"database", "kek_database", "keks", "kek_table", "dek_table",
                                  "event_table", "rewrite_delay", NULL},
    .open = open_profile,
    .open_source = open_source,
};
