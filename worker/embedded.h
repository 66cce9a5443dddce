/*
 * The private PostgreSQL server of a workspace, which lives in the folder .keyturn beside the
 * config and listens on a unix socket that no other user can reach. It outlives the command that
 * starts it. Calls are thread-safe, and safe against the same calls in other processes.
 */
#pragma once

#include <stdbool.h>

#include "base/memory.h"

typedef struct embedded embedded;

/* Prepares to reach the server of the workspace in folder. Creates and starts nothing. */
status embedded_open(const char *folder, embedded **out, error *err);

/* Leaves the server running. */
void embedded_free(embedded *server);
DEFINE_AUTO(embedded, embedded_free)

/* A libpq keyword string that is good in this process while the handle lives. */
const char *embedded_conninfo(const embedded *server);

/* Creates the server if there is none, starts it if it is down, and waits until it answers. */
status embedded_start(embedded *server, error *err);

/* Stops it cleanly and waits until it is gone. */
status embedded_stop(embedded *server, bool *was_running, error *err);

/*
 * Runs pg_dump or psql on this process's standard streams, after embedded_start. args ends with
 * NULL, and may be NULL. This process ignores SIGINT meanwhile, so only one thread may call it.
 */
status embedded_run_client(embedded *server, const char *program, const char *const *args,
                           error *err);
