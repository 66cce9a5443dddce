/*
 * A profile says whose keys and bytes keyturn works on: its own, or those of another application.
 * One for an application is a folder in kms/profiles/, and a line in the list in profile.c. It
 * supplies a key store and a format; kms/adopted/ makes a keyring of the store.
 */
#pragma once

#include "kms/format.h"
#include "kms/key_store.h"
#include "kms/root.h"
#include "storage/source.h"

enum {
    PROFILES_MAX = 32,
    PROFILE_SOURCES_MAX = 8,
};

/* All of it outlives what the profile opens. */
typedef struct {
    const settings *section; /* [NAME], already checked for unknown keys */
    const root_set *roots;

    /* The whole config, for a setting that names another section. */
    const settings *const *sections;
    size_t section_count;
} profile_context;

/* Starts zeroed. The caller owns whatever is set, also after a failure. */
typedef struct {
    key_store *store;     /* NULL for keyturn's own hierarchy */
    const format *layout; /* static, or the store's own */

    /* Sources that need no [source] section. They are freed before the store is closed. */
    source *sources[PROFILE_SOURCES_MAX];
    size_t source_count;
} profile_parts;

typedef struct {
    const char *name;
    const char *const *keys; /* of its section, ending with NULL; NULL if it has no section */

    /* For a master key in a form of the application's own. NULL for hex, base64 or raw bytes. */
    master_parser *parse_master;

    /* Checks the settings, and touches nothing yet. */
    status (*open)(const profile_context *context, profile_parts *parts, error *err);

    /* Opens a [source] of the config in place of source_open. May be NULL. */
    status (*open_source)(key_store *store, const settings *section, source **out, error *err);
} profile;

/* Ends with NULL. The first is the default. */
extern const profile *const PROFILES[];

/* NULL if there is none. */
const profile *profile_named(const char *name);

/* The section [kind name], or NULL. */
const settings *profile_find_section(const profile_context *context, const char *kind,
                                     const char *name);
