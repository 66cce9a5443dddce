/* Running other programs. Thread-safe. A child gets default signal handling and an empty mask. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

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

typedef struct {
    uid_t uid;
    gid_t gid;
} process_user;

enum {
    PROCESS_FD_COUNT = 4
};

typedef struct {
    const char *const *argv;        /* starts with the program's path, and ends with NULL */
    const char *const *environment; /* all of it, ending with NULL */
    const char *folder;             /* where it runs; NULL for here */

    /* What become its descriptors 0 to 3, with -1 for /dev/null. It gets no others. */
    int fds[PROCESS_FD_COUNT];

    const process_user *user; /* who runs it, with no further groups; NULL for this user */
    bool own_session;         /* away from the terminal and its signals */
} process_plan;

/* Starts a child, for which the caller must wait. ST_FAILED if the program cannot be run. */
status process_start(const process_plan *plan, pid_t *child, error *err);

/* ST_FAILED, saying how the child called name ended, unless with 0. */
status process_wait(pid_t child, const char *name, error *err);

/* Starts a child and waits for it. */
status process_run(const process_plan *plan, error *err);

/* Starts a program that is no child of this process, and outlives it. */
status process_detach(const process_plan *plan, error *err);
