/* The plaintext that the demo loads, and the comparison of what is stored with it. */
#pragma once

#include "jobs/tally.h"

typedef struct {
    const char *tenant;
    char *folder;
    int64_t items; /* how many were imported */

    /* If not 0, they are the user's: one that was changed since then cannot be compared. */
    int64_t live_since_us;
} originals;

/* Fills a new folder with files of random bytes, from empty to several segments long. */
status originals_make_up(const char *folder, size_t count, error *err);

typedef struct {
    amount equal;
    int64_t changed; /* authenticated, but the user has changed the original */
} comparison;

/*
 * Decrypts all of the tenants' items in memory, with only what the config holds now. ST_CORRUPT if
 * one is missing, damaged or different.
 */
status originals_compare(const char *config_path, const originals *sets, size_t count,
                         comparison *found, error *err);
