#include "kms/profiles/cloudstic/profile.h"

#include "kms/profiles/cloudstic/format.h"
#include "kms/profiles/cloudstic/store.h"
#include "kms/profiles/cloudstic/view.h"

static status open_places(const settings *section, cs_site *site, error *err)
{
    static const char *const NEW_KEYS[] = {"new_prefix", "new_path", "new_bucket"};

    PASS(cs_place_open(section, "repositories", false, &site->places[0], err));
    for (size_t i = 0; i < COUNT_OF(NEW_KEYS); i++) {
        if (settings_get(section, NEW_KEYS[i], NULL) == NULL) {
            continue;
        }
        PASS(cs_place_open(section, "new-repositories", true, &site->places[1], err));
        if (cs_places_overlap(site->places[0], site->places[1])) {
            settings_blame(section, NEW_KEYS[i], err,
                           "a new repository could be, or lie inside, some tenant's old one");
            error_hint(err, "use two folders side by side, such as backups/{tenant}/ and "
                            "rekeyed/{tenant}/");
            return ST_USAGE;
        }
        break;
    }
    return ST_OK;
}

static status open_cloudstic(const profile_context *context, profile_parts *parts, error *err)
{
    static const char *const PLAINTEXT[] = {"refuse", "allow", NULL};

    const settings *section = context->section;
    cs_site *site = NULL;
    size_t plaintext = 0;
    parts->store = cs_store_new(&site);
    parts->layout = &CLOUDSTIC_FORMAT.base;
    PASS(settings_choice(section, "plaintext", PLAINTEXT, &plaintext, err));
    site->allows_plaintext = plaintext == 1;
    PASS(open_places(section, site, err));
    PASS(cs_table_open(section, &site->table, err));
    PASS(cs_locksmith_new(section, context->roots, &site->smith, err));

    for (size_t i = 0; i < CS_PLACES && site->places[i] != NULL; i++) {
        parts->sources[parts->source_count++] = cs_view_new(site, i);
    }
    return ST_OK;
}

static status refuse_source(key_store *store, const settings *section, source **out, error *err)
{
    (void)store;
    (void)out;
    return SETTINGS_FAIL(section, "type", err,
                         "the profile cloudstic takes no [source]: [cloudstic] says where the "
                         "repositories are");
}

const profile CLOUDSTIC_PROFILE = {
    .name = "cloudstic",
    .keys = (const char *const[]){CS_PLACE_SETTINGS, CS_TABLE_SETTINGS, CS_LOCKSMITH_SETTINGS,
                                  "plaintext", NULL},
    .open = open_cloudstic,
    .open_source = refuse_source,
};
