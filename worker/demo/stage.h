/*
 * Where the demo plays: a throwaway workspace with the embedded database, and this same program run
 * in it as child processes. Every call returns ST_STOPPED soon after a signal.
 */
#pragma once

#include <sys/types.h>

#include "base/json.h"
#include "worker/progress.h"

/* A command line without "keyturn". */
#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Start from {0}. */
typedef struct {
    char *folder;
    char *config_path;
    char *program;
    int64_t opened_us;
    pid_t worker; /* or 0 */

    const char *activity; /* shown on a terminal while a command takes a while */
    progress_bar bar;
} demo_stage;

/* Makes the workspace under $TMPDIR, with the root "main" in root.key, and starts its database. */
status demo_stage_open(demo_stage *stage, error *err);

/* Ends every process and removes every file. Call it however demo_stage_open ended. */
status demo_stage_close(demo_stage *stage, error *err);

/* Writes the config anew: root is the one in use, and roots holds the [root] sections. */
status demo_stage_configure(const demo_stage *stage, const char *root, const char *roots,
                            error *err);

/* Runs a command with --json, and fails unless it exits with wanted. answer may be NULL. */
status demo_stage_expect(demo_stage *stage, const char *const *words, int wanted, json_t **answer,
                         error *err);

/* As above, for a command that must succeed. */
status demo_stage_run(demo_stage *stage, const char *const *words, json_t **answer, error *err);

status demo_stage_start_worker(demo_stage *stage, error *err);

/* Fails if the worker has ended. */
status demo_stage_check_worker(demo_stage *stage, error *err);

/* With SIGKILL. */
void demo_stage_kill_worker(demo_stage *stage);
