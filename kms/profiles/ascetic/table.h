/*
 * One of the application's key tables. The table source's PostgreSQL engine finds it, refuses what
 * could hide rows, and sets up each transaction. Thread-safe.
 */
#pragma once

#include "storage/table/postgres/work.h"

/* What the application's own code makes of a table, and the settings that say where it is. */
typedef struct {
    const char *table_setting;
    const char *default_name;
    const char *key_columns;
    const char *value_column;

    /* A query that gives the name and kind of each column that keyturn uses, but tenant_id. */
    const char *columns;
} table_layout;

extern const table_layout KEK_LAYOUT;
extern const table_layout DEK_LAYOUT;
extern const table_layout EVENT_LAYOUT;

/* Adds to out the settings of a table source for it, each with the line that it comes from. */
status table_describe(const settings *section, const table_layout *layout,
                      const char *database_setting, settings *out, error *err);

/* Start from {0}. */
typedef struct {
    const table_layout *layout;
    settings *section;
    table_config config;
    void *server;
} key_table;

/* Connects to nothing yet. */
status key_table_open(const settings *section, const table_layout *layout,
                      const char *database_setting, key_table *table, error *err);
void key_table_clear(key_table *table);

/* Begins a transaction. ST_REFUSED if the table is missing or has another primary key. */
status key_table_begin(const key_table *table, work *open, error *err);

/* ST_REFUSED unless the table of that name has the layout's columns, or does not exist. */
status table_check_columns(const work *open, const char *name, const table_layout *layout,
                           error *err);

/* Runs a statement in which {table} and {tenant} stand for the table and its tenant's type. */
status key_table_query(const work *open, const char *sql, const pg_arg *args, size_t arg_count,
                       pg_rows **rows, error *err);

#define TABLE_QUERY(open, sql, rows, err, ...)                    \
    key_table_query((open), (sql), (const pg_arg[]){__VA_ARGS__}, \
                    COUNT_OF(((const pg_arg[]){__VA_ARGS__})), (rows), (err))

/* Those of the tenants that the table could hold, and that come after one unless that is NULL. */
pg_array key_table_tenants(const work *open, const names *tenants, const char *after);
