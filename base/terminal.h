/* Asking the person at the controlling terminal for a secret. */
#pragma once

#include "base/buf.h"

typedef struct {
    const char *prompt; /* escaped already */
    size_t limit;       /* in bytes */

    /* Whether another line belongs to the answer so far. NULL takes one line. */
    bool (*wants_more)(span answer);
} terminal_question;

/*
 * Fills an empty buffer with what is typed, without an echo and without the last line end. An empty
 * line always ends it. The terminal is put back as it was, also if a signal ends the process.
 *
 * ST_NOT_FOUND if there is no terminal, ST_STOPPED for Ctrl-C, ST_USAGE past the limit.
 * Thread-safe.
 */
status terminal_ask_secret(const terminal_question *question, buf *answer, error *err);
