/*
 * A file of plaintext for the user. It has no name until it is whole, so a failure or a crash
 * leaves nothing behind. Only its owner can read it.
 */
#pragma once

#include "base/buf.h"
#include "base/memory.h"

typedef struct output_file output_file;

/* Starts the file name in a folder, whose descriptor it copies. ST_REFUSED over an encrypted item.
 */
status output_file_start(int folder, const char *name, output_file **out, error *err);

/* As above for a path. "-" is standard output; it, a device and a pipe are written directly. */
status output_file_open(const char *path, output_file **out, error *err);

/* Without a commit, the file is dropped. */
void output_file_free(output_file *file);
DEFINE_AUTO(output_file, output_file_free)

/* Refuses to send a terminal anything but text. */
status output_file_write(output_file *file, span bytes, error *err);

/* Takes back what was written. ST_RETRY if it has gone where it cannot be taken back. */
status output_file_rewind(output_file *file, error *err);

/* Gives it its name, in place of any file that has it. */
status output_file_commit(output_file *file, bool durably, error *err);
