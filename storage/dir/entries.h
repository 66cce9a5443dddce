/* Reading a folder of any size in sorted order, within a fixed amount of memory. */
#pragma once

#include <dirent.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/memory.h"

DEFINE_AUTO(DIR, closedir)

/* A stream of its own over an open folder. */
status entries_open(int folder, DIR **stream, error *err);

/* The next entry other than . and .., or NULL at the end. */
status entries_next(DIR *stream, const struct dirent **entry, error *err);

/* Names, in order once they have been read. Start from {0}. */
typedef struct {
    size_t room; /* the entries_size up to which one more name can be added */
    uint32_t *starts;
    size_t count;
    char *text;
    size_t text_size;
    bool more; /* the folder has later names than these */
} entries;

void entries_clear(entries *list);

/* Empties the list and makes room for names until their entries_size reaches room. */
void entries_reset(entries *list, size_t room);

void entries_add(entries *list, const char *name);
NEVER_NULL const char *entries_at(const entries *list, size_t index);

/* The memory that the names take. */
size_t entries_size(const entries *list);

typedef struct {
    const char *from; /* the least name that is wanted */
    size_t size_max;  /* of the result; three times as much is needed on the way */
    bool if_small;    /* give up, with no names and more set, unless the whole folder fits */
    bool tidy;        /* remove dead drafts */
} entries_request;

/* Replaces list with the first names that fit, drafts aside. */
status entries_read(int folder, const entries_request *request, entries *list, error *err);
