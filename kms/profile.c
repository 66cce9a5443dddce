#include "kms/profile.h"

#include "kms/native/format.h"
#include "kms/profiles/ascetic/ascetic.h"
#include "kms/profiles/cloudstic/profile.h"
#include "kms/profiles/lenzeye/profile.h"
#include "kms/profiles/unkey/profile.h"

static status open_native(const profile_context *context, profile_parts *parts, error *err)
{
    (void)context;
    (void)err;
    parts->layout = &NATIVE_FORMAT;
    return ST_OK;
}

static const profile NATIVE_PROFILE = {.name = "native", .open = open_native};

const profile *const PROFILES[] = {
    &NATIVE_PROFILE, &LENZEYE_PROFILE, &UNKEY_PROFILE, &CLOUDSTIC_PROFILE, &ASCETIC_PROFILE, NULL,
};

_Static_assert(COUNT_OF(PROFILES) <= PROFILES_MAX, "raise PROFILES_MAX");

const profile *profile_named(const char *name)
{
    const profile *const *known = PROFILES;
    while (*known != NULL && !text_equal((*known)->name, name)) {
        known++;
    }
    return *known;
}

const settings *profile_find_section(const profile_context *context, const char *kind,
                                     const char *name)
{
    for (size_t i = 0; i < context->section_count; i++) {
        const settings *section = context->sections[i];
        if (text_equal(section->kind, kind) && text_equal(section->name, name)) {
            return section;
        }
    }
    return NULL;
}
