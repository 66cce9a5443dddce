/*
 * The config file: its syntax, and the [keyturn] section. Other sections stay settings, for the
 * root, source or service that each describes. Read-only once loaded.
 */
#pragma once

#include "base/settings.h"

enum {
    KEEP_FOREVER = -1
};

typedef struct {
    char *path;
    char *folder; /* the one that holds the file */

    /* libpq strings, or NULL for the embedded server. key_database defaults to database. */
    const char *database;
    const char *key_database;

    const char *root; /* there is a [root] of this name */
    const char *keks; /* the [transit] that gets new KEKs, or NULL */
    const char *profile;
    const char *after_new_key; /* a shell command, or NULL */

    int64_t key_cache_us;
    int64_t retire_after_us;
    int64_t shred_after_us;
    int64_t lease_us;
    int64_t keep_jobs_us; /* or KEEP_FOREVER */
    int64_t patience_us;  /* how long --run and --wait sit out an outage */

    /* Every section, [keyturn] included, in the file's order. */
    settings **sections;
    size_t section_count;
} config;

/* Reads path; if that is NULL, $KEYTURN_CONFIG; else ./keyturn.ini. Errors are ST_USAGE. */
status config_load(const char *path, config **out, error *err);
void config_free(config *conf);
DEFINE_AUTO(config, config_free)

/* The section [kind name], or NULL. The name of [kind] is "". */
const settings *config_section(const config *conf, const char *kind, const char *name);
