/* File descriptors and small files. Errors about a descriptor leave naming the file to the caller.
 */
#pragma once

#include <sys/types.h>

#include "base/buf.h"
#include "base/memory.h"

/* SCOPED(descriptor) fd = open(...); closes it, unless it is negative, and keeps errno. */
typedef int descriptor;
void descriptor_clear(descriptor *fd);

/* Reads until size bytes are in or the file ends. */
status file_read_fully(int fd, void *bytes, size_t size, size_t *got, error *err);

status file_write_fully(int fd, span bytes, error *err);

/* Appends a whole file or pipe. ST_USAGE if it cannot be read or holds more than limit bytes. */
status file_load(const char *path, size_t limit, buf *out, error *err);

/* Makes a durable new file, and removes it again on failure. ST_REFUSED if the name is taken. */
status file_create(const char *path, mode_t mode, span content, error *err);

/* Makes a folder and any that are missing above it. */
status file_make_folders(const char *path, mode_t mode, error *err);

/* Makes a new name durable. */
status file_sync_folder_of(const char *path, error *err);

/* New strings. path_join returns name as it is if that is absolute. */
NEVER_NULL char *path_join(const char *folder, const char *name);
NEVER_NULL char *path_folder(const char *path);
