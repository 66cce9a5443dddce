/* Throwaway databases on the server that KEYTURN_TEST_DATABASE names, as a libpq keyword string. */
#pragma once

#include "base/pg.h"

/* Creates an empty database and returns its keyword string, for the caller to free. */
NEVER_NULL char *test_database_new(void);

/* A pool on a database. The program ends if there can be none. */
NEVER_NULL pg *test_database_open(const char *conninfo);

/* The first column of the first row, which is a whole number; -1 after a failed check. */
int64_t test_query_number(pg *db, const char *sql);
