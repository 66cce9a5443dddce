/*
 * Asking every resident worker whether it can use a root, before keys are moved under it.
 *
 * A check is a question in the ledger, with a probe: a random key, wrapped once. A worker says yes
 * if the root passes the keyring's own check and opens that probe, so all that say yes hold the
 * same key. No root is called unless there is a question about it.
 */
#pragma once

#include "jobs/workspace.h"

typedef struct {
    const char *root;

    /* This process will wrap with the root, so it makes the probe. Else the first worker does. */
    bool takes_part;

    /* Ends the wait by failing. May be NULL. */
    status (*proceed)(void *self, error *err);
    void *self;
} root_question;

/*
 * Asks, and waits for the answers. ST_REFUSED, naming a worker, unless all can. Passes at once if
 * no worker runs, or if the root is the active one, since nothing would change for them.
 */
status root_check_workers(const workspace *space, const root_question *question, error *err);

/* Answers the questions that this worker has not answered yet. It may be slow. */
status root_check_answer(const workspace *space, error *err);

typedef enum {
    WORKERS_ABLE,
    WORKERS_SILENT, /* none has said no, but some have not answered */
    WORKERS_UNABLE,
} root_consensus;

/*
 * As root_check_workers, but it never waits, and all callers share one question a minute. Unless
 * they are able, obstacle names a worker.
 */
status root_check_standing(const workspace *space, const char *root, root_consensus *found,
                           error *obstacle, error *err);

typedef enum {
    ROOT_IS_FIRST, /* there is no intermediate key yet */
    ROOT_IS_NEW,
    ROOT_IS_ACTIVE,
    ROOT_IS_FORMER,
} root_history;

status root_history_read(keyring *ring, const char *root, root_history *history, error *err);
