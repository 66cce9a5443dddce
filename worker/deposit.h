/* Encrypting files into a source, outside any job. */
#pragma once

#include "jobs/workspace.h"
#include "worker/progress.h"

typedef struct {
    const workspace *space;
    source *store;
    const char *tenant;
    const char *key_name; /* NULL for the source's */

    /* Filled in as it goes. With state.total set, a terminal shows a progress bar. */
    progress_state state;
    progress_bar bar;
    key_id last_key;
} deposit;

void deposit_clear(deposit *self);

typedef struct {
    const char *name;
    const char *path; /* opened when its turn comes, unless fd is given */
    int fd;           /* or -1 */
    uint64_t size;    /* or SIZE_UNKNOWN */
} deposit_file;

/* Writes the files under the tenant's active key, creating tenant and key if need be. */
status deposit_files(deposit *self, const deposit_file *files, size_t count, error *err);
