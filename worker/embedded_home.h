/*
 * The folders of the embedded server.
 *
 *     .keyturn/             the caller's, mode 0700: the wall that keeps all other users out
 *         server.log
 *         postgres/         the server's home, which it reaches through a descriptor
 *             .s.PGSQL.5432
 *             data/         appears whole, by a rename of data.new/
 *
 * Whoever makes or starts the server holds a flock on the home, and hands that very descriptor to
 * it. So the lock is held exactly while any process of the server lives, whatever a pid file says.
 */
#pragma once

#include "base/file.h"
#include "worker/embedded_programs.h"

#define EMBEDDED_FOLDER ".keyturn"
#define EMBEDDED_HOME "postgres"
#define EMBEDDED_LOG "server.log"
#define EMBEDDED_PORT "5432"
#define EMBEDDED_SOCKET ".s.PGSQL." EMBEDDED_PORT
#define EMBEDDED_USER "keyturn"

/* Start from EMBEDDED_NO_HOME. */
typedef struct {
    descriptor private_fd; /* .keyturn */
    descriptor fd;         /* .keyturn/postgres */
} embedded_home;

#define EMBEDDED_NO_HOME \
    {                    \
        -1, -1           \
    }

void embedded_home_clear(embedded_home *home);

/* Opens what there is, and leaves -1 for the rest. ST_REFUSED if it is another user's. */
status embedded_home_open(int workspace_fd, embedded_home *home, error *err);

/* As embedded_home_open, making what is missing. */
status embedded_home_make(int workspace_fd, embedded_home *home, error *err);

/* Tries once for the lock, which lasts until every copy of home->fd is closed. */
status embedded_home_lock(const embedded_home *home, int operation, bool *locked, error *err);

/* Gives the files to the account, as a new or copied workspace needs. The lock must be held. */
status embedded_home_adopt(const embedded_home *home, const embedded_account *account, error *err);

/* Removes a folder of the home with all that is in it, if it is there. */
status embedded_home_remove(const embedded_home *home, const char *name, error *err);

/* A short path by which this process reaches a name in an open folder. The caller frees it. */
NEVER_NULL char *embedded_path(int folder_fd, const char *name);
