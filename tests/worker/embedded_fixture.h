/* What the tests of the embedded server share. A failure in any of these is a failed check. */
#pragma once

#include <sys/types.h>

#include "base/pg.h"
#include "worker/embedded.h"

/* A workspace, with a pool that starts its server on demand, as the commands have. */
typedef struct {
    embedded *server;
    pg *db;
} fixture;

status fixture_open(const char *folder, fixture *out);

/* Stops the server too. */
void fixture_clear(fixture *self);

/* Makes a table with one row, and tells whether that row is there. */
status fixture_mark(const fixture *self);
bool fixture_is_marked(const fixture *self);

/* The running server's main process, by its pid file. */
pid_t fixture_server_pid(const char *folder);

bool fixture_shell(const char *folder, const char *command);

/* Runs a function in a new process, which exits with 0 if that returns true. */
pid_t fixture_fork(bool (*body)(const char *folder), const char *folder);
bool fixture_join(pid_t child);
