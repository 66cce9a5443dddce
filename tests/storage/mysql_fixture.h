/*
 * An application that keeps rows in MariaDB. Open transactions count across a whole server, so a
 * program that uses this has the server to itself: others wait for it to end.
 */
#pragma once

#include <mysql.h>

#include "tests/storage/contract_site.h"

/*
 * The table secrets (tenant, id, value), in a database of its own. The first has a blob. The second
 * has line-wrapped base64 in latin1, in partitions without a primary key, and is reached over TLS.
 */
extern const contract_fixture MYSQL_FIXTURE;
extern const contract_fixture TEXT_MYSQL_FIXTURE;

/* A site of MYSQL_FIXTURE whose table is made by a script. Settings come in pairs, then NULL. */
site my_site(const char *script, const char *const *pairs);
#define MY_SITE(script, ...) my_site((script), (const char *const[]){__VA_ARGS__, NULL})

/* Opens the source again as account, with options after the URL's ?. */
status my_reopen_as(site *at, const char *account, const char *options);

/* A connection of an administrator to the site's database. */
NEVER_NULL MYSQL *my_connect(const site *at);
DEFINE_AUTO(MYSQL, mysql_close)

/* These run statements that are separated by semicolons, and check that none fails. */
void my_run_on(MYSQL *session, const char *script);
void my_run(const site *at, const char *script);
int64_t my_number(const site *at, const char *query);

/* Lists the tenant's items and replaces them. */
status my_replace_all(const site *at, const char *tenant, item_list *items);
