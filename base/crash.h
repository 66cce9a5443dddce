/*
 * Crash points and saboteurs. They exist in test builds only (KEYTURN_TESTS); in any other, these
 * macros leave nothing behind. docs/faults.md says how tests use them.
 *
 * Put CRASH_POINT("area:what-is-now-true") after every step that outlives the process. PostgreSQL
 * needs none: base/pg.c passes a point for each writing statement once that is committed.
 */
#pragma once

#include <libpq-fe.h>

#include "base/memory.h"
#include "base/names.h"

#ifdef KEYTURN_CRASH_POINTS

#define CRASH_POINT(name) crash_pass(name)

/* Until the end of the scope, this thread's points belong to that job, step and source (or NULL).
 */
#define CRASH_SCOPE(request_id, step, source)                  \
    __attribute__((unused)) SCOPED(crash_scope) crash_scope_ = \
        crash_scope_of((request_id), (step), (source))

/* After each statement. uncommitted is the transaction's own list, which its owner clears. */
#define CRASH_STATEMENT(uncommitted, conn, sql, result) \
    crash_pass_statement((uncommitted), (conn), (sql), (result))

/* Whether a test has asked for this safeguard to be left out, to show that it would notice. */
#define SABOTAGED(safeguard) crash_is_sabotaged(safeguard)

typedef struct {
    const char *request_id;
    const char *step;
    const char *source;
} crash_scope;

/* Returns the scope that held before. The texts are borrowed. */
crash_scope crash_scope_of(const char *request_id, const char *step, const char *source);
void crash_scope_clear(crash_scope *scope);

void crash_pass(const char *name);
void crash_pass_statement(names *uncommitted, const PGconn *conn, const char *sql,
                          PGresult *result);
bool crash_is_sabotaged(const char *safeguard);

#else

#define CRASH_POINT(name) ((void)0)
#define CRASH_SCOPE(request_id, step, source) ((void)0)
#define CRASH_STATEMENT(uncommitted, conn, sql, result) ((void)0)
#define SABOTAGED(safeguard) false

#endif
