#include "worker/app_profile.h"

#include "kms/adopted/keyring.h"
#include "kms/native/keyring.h"
#include "kms/profile.h"
#include "kms/secret_store.h"

static status open_parts(app *self, const profile *chosen, error *err)
{
    const config *conf = self->conf;
    const profile_context context = {
        .section = config_section(conf, chosen->name, ""),
        .roots = self->roots,
        .sections = (const settings *const *)conf->sections,
        .section_count = conf->section_count,
    };
    profile_parts parts = {0};
    const status result = chosen->open(&context, &parts, err);

    self->store = parts.store;
    self->space.layout = parts.layout;
    for (size_t i = 0; i < parts.source_count; i++) {
        self->space.sources[self->space.source_count++] = parts.sources[i];
    }
    return result;
}

static status open_source(app *self, const profile *chosen, const settings *section, error *err)
{
    workspace *space = &self->space;
    if (text_equal(section->name, SECRET_SOURCE_NAME)) {
        return SETTINGS_FAIL(section, "", err, "that name is kept for the named secrets");
    }
    for (size_t i = 0; i < space->source_count; i++) {
        if (text_equal(source_describe(space->sources[i])->name, section->name)) {
            settings_blame(section, "", err, "the profile %s has a source \"%s\" of its own",
                           chosen->name, section->name);
            error_hint(err, "remove this section, or give it another name");
            return ST_USAGE;
        }
    }
    source **place = &space->sources[space->source_count];
    PASS(chosen->open_source != NULL ? chosen->open_source(self->store, section, place, err)
                                     : source_open(section, place, err));
    space->source_count++;
    return ST_OK;
}

status app_open_profile(app *self, error *err)
{
    const config *conf = self->conf;
    const profile *chosen = profile_named(conf->profile);
    self->space.sources = memory_new(conf->section_count + PROFILE_SOURCES_MAX, sizeof(source *));
    root_set_parse_with(self->roots, chosen->parse_master);
    PASS(open_parts(self, chosen, err));

    for (size_t i = 0; i < conf->section_count; i++) {
        if (text_equal(conf->sections[i]->kind, "source")) {
            PASS(open_source(self, chosen, conf->sections[i], err));
        }
    }
    return ST_OK;
}

status app_open_keyring(app *self, error *err)
{
    const config *conf = self->conf;
    keyring *native = native_keyring_new(self->key_database, self->roots, conf->root);
    self->space.keeper = native_keyring_custody(native);
    if (self->store != NULL) {
        self->bare_ring =
            adopted_keyring_new(native, self->store, conf->profile, conf->key_cache_us);
        return ST_OK;
    }

    self->bare_ring = native;
    self->space.built_in = secret_store_source(self->space.keeper);
    for (size_t i = 0; i < conf->section_count; i++) {
        const settings *section = conf->sections[i];
        if (text_equal(section->kind, "transit")) {
            PASS(native_keyring_add_transit(native, section, text_equal(section->name, conf->keks),
                                            err));
        }
    }
    return ST_OK;
}
