/* Running other programs. Thread-safe. A child gets default signal handling and an empty mask. */
#pragma once

#include "base/error.h"

typedef struct {
    const char *command;          /* for /bin/sh -c */
    const char *folder;           /* where it runs */
    const char *const *variables; /* NAME=value additions to the environment, ending with NULL */

    /* Asked several times a second; a failure ends the child and is returned. May be NULL. */
    status (*proceed)(void *self, error *err);
    void *self;
} shell_command;

/* Runs it with no input and its output on stderr. ST_FAILED, saying how it ended, unless with 0. */
status process_shell(const shell_command *shell, error *err);
