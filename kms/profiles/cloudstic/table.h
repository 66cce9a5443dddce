/*
 * The hosted service's table of slots. Under row-level security a tenant's rows are seen by naming
 * the tenant in a setting, as the service does. Thread-safe; a cs_rows belongs to one thread.
 */
#pragma once

#include "base/json.h"
#include "base/names.h"
#include "base/settings.h"

#define CS_TABLE_SETTINGS "database", "table", "tenant_setting", "tenants_table"

typedef struct cs_table cs_table;

/* Connects to nothing yet. *out is left NULL if the section, which must outlive it, names none. */
status cs_table_open(const settings *section, cs_table **out, error *err);
void cs_table_free(cs_table *table);
DEFINE_AUTO(cs_table, cs_table_free)

/* ST_REFUSED unless the table is as expected. */
status cs_table_check(cs_table *table, error *err);

/* Appends at least the tenants that have rows. */
status cs_table_tenants(cs_table *table, names *tenants, error *err);

/*
 * For when a tenant that should have rows has none: ST_REFUSED if row-level security may be hiding
 * them, because it has not shown this process any row yet.
 */
status cs_table_trust_absence(cs_table *table, const char *tenant, error *err);

/* A transaction on one tenant's rows. Those that are for changes wait for one another. */
typedef struct cs_rows cs_rows;

status cs_rows_begin(cs_table *table, const char *tenant, bool for_changes, cs_rows **out,
                     error *err);
void cs_rows_free(cs_rows *rows);
DEFINE_AUTO(cs_rows, cs_rows_free)

/* Lends the slots as they were at the start: an object by row id. */
json_t *cs_rows_slots(const cs_rows *rows);

/* A change that a policy passes over in silence is ST_REFUSED. */
status cs_rows_insert(cs_rows *rows, const json_t *slot, error *err);
status cs_rows_update(cs_rows *rows, const char *id, const json_t *slot, error *err);
status cs_rows_delete(cs_rows *rows, const char *id, error *err);
status cs_rows_commit(cs_rows *rows, error *err);
