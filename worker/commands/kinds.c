/* The commands that order a job: one for each kind. */
#include <string.h>

#include "worker/commands/commands.h"
#include "worker/commands/flags.h"
#include "worker/commands/order.h"
#include "worker/follow.h"

#define MANY_FLAGS &FLAG_ALL, &FLAG_FROM, &FLAG_COLUMN
#define JOB_FLAGS                                                                        \
    &FLAG_RUN, &FLAG_WAIT, &FLAG_DRY_RUN, &FLAG_REQUEST_ID, &FLAG_REASON, &FLAG_THREADS, \
        &FLAG_MAX_ITEMS, &FLAG_MAX_BYTES

/* "rotate dek" orders a job of the kind "rotate-dek". */
static status run_order(invocation *call, error *err)
{
    const job_kind *kind = NULL;
    AUTO(char) name = string_copy(call->chosen->name);
    char *space = strchr(name, ' ');
    if (space != NULL) {
        *space = '-';
    }
    PASS(kind_find(name, &kind, err));
    return order_place(call, kind, err);
}

const command COMMAND_ROTATE_DEK = {
    .name = "rotate dek",
    .operands = "TENANT...",
    .most = ANY_NUMBER,
    .flags = FLAGS(MANY_FLAGS, &FLAG_KEY, &FLAG_LAZY, JOB_FLAGS, &FLAG_OFFLINE),
    .summary = "Re-encrypt items under a new data key",
    .details = "Each of the tenant's named keys gets a new version. The old versions still\n"
               "decrypt until `keyturn retire` has proved them unused.",
    .example = "rotate dek acme --run",
    .run = run_order,
};

const command COMMAND_ROTATE_KEK = {
    .name = "rotate kek",
    .operands = "TENANT...",
    .most = ANY_NUMBER,
    .flags = FLAGS(MANY_FLAGS, JOB_FLAGS, &FLAG_OFFLINE),
    .summary = "Rewrap data keys under a new tenant key",
    .details = "No item is touched, so this does not cure a leaked data key.",
    .example = "rotate kek --all --run",
    .run = run_order,
};

const command COMMAND_ROTATE_INTERMEDIATE = {
    .name = "rotate intermediate",
    .flags = FLAGS(JOB_FLAGS, &FLAG_OFFLINE),
    .summary = "Rewrap all tenant keys under a new intermediate key",
    .example = "rotate intermediate --run",
    .run = run_order,
};

const command COMMAND_ROTATE_ROOT = {
    .name = "rotate root",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .flags = FLAGS(JOB_FLAGS, &FLAG_OFFLINE),
    .summary = "Move all keys to another root",
    .details = "First add [root NAME] to the config of every worker. Keep the old root until\n"
               "`keyturn root list` says that it is not needed.",
    .example = "rotate root next --run",
    .run = run_order,
};

const command COMMAND_ENCRYPT = {
    .name = "encrypt",
    .operands = "TENANT...",
    .most = ANY_NUMBER,
    .flags = FLAGS(MANY_FLAGS, &FLAG_KEY, JOB_FLAGS, &FLAG_OFFLINE),
    .summary = "Encrypt, in place, items that are still plaintext",
    .details = "It covers the sources that say `plaintext = allow`.",
    .example = "encrypt acme --dry-run",
    .run = run_order,
};

const command COMMAND_VERIFY = {
    .name = "verify",
    .operands = "TENANT...",
    .most = ANY_NUMBER,
    .flags = FLAGS(MANY_FLAGS, &FLAG_KEY, JOB_FLAGS),
    .summary = "Authenticate every item, and count them per key",
    .example = "verify --all --run",
    .run = run_order,
};

const command COMMAND_SWITCH = {
    .name = "switch",
    .operands = "TENANT...",
    .most = ANY_NUMBER,
    .flags = FLAGS(MANY_FLAGS, JOB_FLAGS, &FLAG_OFFLINE),
    .summary = "Put the copy that a rotation wrote into use",
    .details = "Only for a profile whose `rotate dek` writes a copy, and leaves the old data\n"
               "whole.",
    .example = "switch acme --run --offline",
    .run = run_order,
};

const command COMMAND_RETIRE = {
    .name = "retire",
    .operands = "TENANT...",
    .most = ANY_NUMBER,
    .flags = FLAGS(MANY_FLAGS, &FLAG_KEY, JOB_FLAGS),
    .summary = "Retire, then destroy, old data keys that are unused",
    .details = "A scan of every source must find nothing under a key. The job then waits for\n"
               "retire_after, scans again, and destroys it.",
    .example = "retire acme --run",
    .run = run_order,
};

const command COMMAND_SHRED = {
    .name = "shred",
    .operands = "TENANT --reason TEXT",
    .least = 1,
    .most = 1,
    .flags = FLAGS(&FLAG_KEY, &FLAG_PURGE, &FLAG_NOW, &FLAG_YES, JOB_FLAGS, &FLAG_OFFLINE),
    .summary = "Erase a tenant by destroying its keys",
    .details = "Reads and writes are refused as soon as the job runs. The keys are destroyed\n"
               "after shred_after; until then, `keyturn jobs cancel` calls it off.",
    .example = "shred acme --reason \"ticket 4711\" --run",
    .run = run_order,
};
