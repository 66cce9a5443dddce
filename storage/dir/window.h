/*
 * A folder's names, a slice at a time. A small folder is simply read. Of a large one, a window of
 * many slices is kept for the rest of the scan, so that it is not read again for each page. The
 * windows of all sources and threads share one budget. Thread-safe.
 */
#pragma once

#include "storage/dir/entries.h"

/* Only listings with equal scopes share windows. */
typedef struct {
    const void *owner;
    uint64_t scan;
    uint64_t serial;
    bool tidy;
} window_scope;

/* For the scan 0, a scope that is equal to no other. */
window_scope window_scope_of(const void *owner, uint64_t scan, bool tidy);

/* Replaces slice with the first names that are not before from: at least two, if more follow. */
status window_slice(const window_scope *scope, int folder, const char *from, entries *slice,
                    error *err);

/* Frees an owner's windows. */
void window_forget(const void *owner);
