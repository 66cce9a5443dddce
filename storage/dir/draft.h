/*
 * A draft is the temporary file that new content is written to, next to the file that it will
 * become. Its writer holds a lock on it, which is how others tell it from one that a crash left.
 */
#pragma once

#include <dirent.h>
#include <sys/stat.h>

#include "base/file.h"

enum {
    DRAFT_NAME_SIZE = 48
};

/* Start from NO_DRAFT. */
typedef struct {
    int folder; /* borrowed */
    descriptor fd;
    char name[DRAFT_NAME_SIZE]; /* empty once it is in place */
    struct stat info;           /* as created */
    uint64_t size;              /* of what has reached the file */
    buf held;
    int write_errno; /* why the sink failed, or 0 */
} draft;

#define NO_DRAFT ((draft){.folder = -1, .fd = -1})

status draft_create(int folder, mode_t mode, draft *out, error *err);

/* Removes it, unless it is in place, and closes it. */
void draft_clear(draft *file);

/* Appends to it. The last of the bytes reach the file with the call that says last. */
sink draft_sink(draft *file);

/* Renames it over leaf. It must have been synced. */
status draft_place(draft *file, const char *leaf, error *err);

/* Whether an entry of a folder is a draft, live or dead. */
bool draft_is_entry(int folder, const struct dirent *entry);

/* Removes a draft if its writer is known to be gone. */
void draft_remove_if_dead(int folder, const char *name);

/* Whether a draft may still have a writer, and if so, its age at most. */
bool draft_is_live(int folder, const char *name, int64_t *age_us);
