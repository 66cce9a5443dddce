/*
 * PostgreSQL through libpq: a pool of connections, bound values and binary results.
 *
 * A pool is thread-safe, connects when first needed and replaces broken connections. A statement
 * sent to it runs on any free connection. pg_begin and pg_reserve give a handle of the same type
 * that keeps one connection, for one thread. No statement is prepared, and no session state is set
 * but the options' setup, so a pool without one works through a transaction pooler.
 *
 * Faults that may pass (a lost connection, a deadlock, a lock timeout) are ST_RETRY. Messages carry
 * the server's primary text only, since its details can quote rows.
 */
#pragma once

#include <libpq-fe.h>

#include "base/pg_value.h"

typedef struct pg pg;

typedef struct {
    const char *title;    /* for messages, such as "the key database" */
    const char *conninfo; /* a libpq URI or keyword string */
    const char *setup;    /* statements for each new connection; may be NULL */

    /* Called when a connection fails, before one more try; may be NULL. Must be thread-safe. */
    status (*revive)(void *self, error *err);
    void *self;
} pg_options;

/* Copies the options and connects to nothing yet. ST_USAGE if conninfo does not parse. */
status pg_open(const pg_options *options, pg **pool, error *err);

/* Closes a pool, whose handles must be gone; or gives back a handle, rolling back what is open. */
void pg_free(pg *db);
DEFINE_AUTO(pg, pg_free)

/* A READ COMMITTED transaction, on a pool or within a reserved handle. Commit it, or just free it.
 */
status pg_begin(pg *db, pg **txn, error *err);
status pg_commit(pg *txn, error *err);

/* A connection of the caller's own, for LISTEN and session locks. It is closed when freed. */
status pg_reserve(pg *pool, pg **session, error *err);

/* Runs one statement. rows may be NULL. */
status pg_query(pg *db, const char *sql, const pg_arg *args, size_t arg_count, pg_rows **rows,
                error *err);

/* PG_QUERY(db, SQL_FIND, &rows, err, pg_text(name), pg_int(version)) */
#define PG_QUERY(db, sql, rows, err, ...)                \
    pg_query((db), (sql), (const pg_arg[]){__VA_ARGS__}, \
             COUNT_OF(((const pg_arg[]){__VA_ARGS__})), (rows), (err))

/* Runs statements that take no values and whose results do not matter. */
status pg_script(pg *db, const char *sql, error *err);

/* On a transaction or reserved handle: the SQLSTATE of the last failure, or "". */
const char *pg_sqlstate(const pg *db);

/* On a reserved handle: the socket to poll, and whether notifications came since the last call. */
int pg_socket(const pg *session);
status pg_take_notifications(pg *session, bool *any, error *err);
