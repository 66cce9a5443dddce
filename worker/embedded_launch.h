/* Making the embedded server's cluster, and setting the server going. */
#pragma once

#include "worker/embedded_home.h"

/* The major version that made the cluster, or 0 if there is no cluster yet. */
status embedded_read_version(const embedded_home *home, int *version, error *err);

/*
 * Makes the cluster if there is none, and launches the server without waiting for it. The home's
 * lock must be held, and passes to the server. What it logs comes after log_start.
 */
status embedded_launch(const embedded_home *home, off_t *log_start, error *err);

/* Fails with ST_RETRY, saying what and the reason that the log gives after log_start. */
status embedded_blame_log(const embedded_home *home, off_t log_start, const char *what, error *err);
