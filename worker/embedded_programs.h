/* PostgreSQL's programs: where they are, and who runs them. */
#pragma once

#include "base/memory.h"
#include "base/process.h"

/* All that a server sees of the environment: no root key, and no cloud credential. */
extern const char *const EMBEDDED_ENVIRONMENT[];

/* PostgreSQL refuses to run as root, so root runs it as another user; all others as themselves. */
typedef struct {
    process_user user;
    bool switched;
} embedded_account;

status embedded_find_account(embedded_account *account, error *err);

/* For a process_plan. */
const process_user *embedded_account_user(const embedded_account *account);

/*
 * A folder that holds initdb and postgres of that major version, or of any that will do for 0. The
 * caller frees it. ST_RETRY if there is none.
 */
status embedded_find_programs(const embedded_account *account, int version, char **folder,
                              error *err);

/* The path of a client such as psql: in folder, else on PATH. ST_RETRY if there is none. */
status embedded_find_client(const char *folder, const char *program, char **path, error *err);
