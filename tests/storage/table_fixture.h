/* An application that keeps rows, for the tests of the table source. */
#pragma once

#include "base/pg.h"
#include "tests/storage/contract_site.h"

/*
 * The table secrets (tenant, id, value), in a schema of its own. The first has bytea, and the
 * source connects directly. The second has line-wrapped base64 in hash partitions, behind
 * PgBouncer.
 */
extern const contract_fixture TABLE_FIXTURE;
extern const contract_fixture POOLED_TABLE_FIXTURE;

/* A site of TABLE_FIXTURE whose table is made by a script. Settings come in pairs, then NULL. */
site table_site(const char *script, const char *const *pairs);
#define TABLE_SITE(script, ...) table_site((script), (const char *const[]){__VA_ARGS__, NULL})

/* The application's own connections, as a superuser, and the keyword string for more. */
NEVER_NULL pg *table_db(const site *at);
NEVER_NULL const char *table_conninfo(const site *at);
NEVER_NULL const char *table_schema(const site *at);

void table_run(const site *at, const char *script);
int64_t table_number(const site *at, const char *query);

/* Runs scripts/servers/postgres for a server of the test's own, whose files are in folder/server.
 */
status table_server_do(const char *action, const char *folder);

/* The keyword string of that server, once it has been started. The caller frees it. */
NEVER_NULL char *table_server_conninfo(const char *folder);
