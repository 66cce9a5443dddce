/*
 * Connections to MySQL through libmariadb. A pool is thread-safe, connects when first needed and
 * replaces connections that have broken. A link is one of them, lent to one thread.
 */
#pragma once

#include <mysql.h>

#include "storage/table/mysql/address.h"

typedef struct maria_pool maria_pool;

typedef struct {
    maria_pool *pool;
    MYSQL *connection;
    size_t packet_max; /* the largest statement that the server takes, with its values */

    /* Of the last failure: the server's number, and whether it was the fault of a row's content. */
    unsigned failure;
    bool row_is_at_fault;

    bool in_transaction;
    bool is_broken;
} maria_link;

/* The address must outlive the pool, and the pool its links. */
NEVER_NULL maria_pool *maria_pool_new(const maria_address *address);
void maria_pool_free(maria_pool *pool);

/* Lends a connection that has just answered. ST_REFUSED if the server is read-only. */
status maria_link_take(maria_pool *pool, maria_link *link, error *err);

/* Rolls back what is open, and gives the connection back. Start from {0}. */
void maria_link_clear(maria_link *link);

status maria_begin(maria_link *link, const char *sql, error *err);
status maria_commit(maria_link *link, error *err);
