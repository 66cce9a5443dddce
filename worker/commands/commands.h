/* Every command. Each file in this folder describes and implements a few. */
#pragma once

#include "worker/command.h"

/* In the order that help lists them, ending with NULL. */
extern const command *const COMMANDS[];

extern const command COMMAND_DEMO, COMMAND_INIT, COMMAND_KEYGEN, COMMAND_VERSION;
extern const command COMMAND_DB_MIGRATE, COMMAND_DB_STOP, COMMAND_DB_DUMP, COMMAND_DB_SHELL;
extern const command COMMAND_PUT, COMMAND_GET, COMMAND_IMPORT, COMMAND_EXPORT;
extern const command COMMAND_DATAKEY, COMMAND_KEYS;
extern const command COMMAND_ROTATE_DEK, COMMAND_ROTATE_KEK, COMMAND_ROTATE_INTERMEDIATE,
    COMMAND_ROTATE_ROOT, COMMAND_ENCRYPT, COMMAND_VERIFY, COMMAND_RETIRE, COMMAND_SHRED;
extern const command COMMAND_WORKER;
extern const command COMMAND_JOBS_LIST, COMMAND_JOBS_SHOW, COMMAND_JOBS_WATCH, COMMAND_JOBS_PAUSE,
    COMMAND_JOBS_RESUME, COMMAND_JOBS_CANCEL, COMMAND_JOBS_RETRY, COMMAND_JOBS_CAP;
extern const command COMMAND_STATUS, COMMAND_ROOT_LIST;
extern const command COMMAND_SOURCE_LIST, COMMAND_SOURCE_FORGET;
