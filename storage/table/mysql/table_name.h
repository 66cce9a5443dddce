/* Which table the config names. */
#pragma once

#include "storage/table/config.h"
#include "storage/table/mysql/query.h"

/* A table's name, unquoted. Start from {0}. */
typedef struct {
    buf database;
    buf table;
} maria_name;

/* Reads the config's table as SQL would, in the given database unless it names one. */
status maria_name_read(const table_config *config, const char *database, maria_name *name,
                       error *err);
void maria_name_clear(maria_name *name);

/* ST_USAGE, with a message that is the problem followed by the name. */
status maria_name_blame(const table_config *config, const char *problem, error *err);

/* Runs a statement whose two values are the database and the table. */
status maria_ask(maria_link *link, const char *sql, const maria_name *name, maria_rows *rows,
                 error *err);
