/* The first rows of a list, split by one separator, and which of their cells are tenants. */
#pragma once

#include "worker/csv.h"
#include "worker/tenant_list.h"

enum {
    SAMPLE_ROWS_MAX = 100
};

typedef struct {
    char separator;
    csv_row rows[SAMPLE_ROWS_MAX];
    size_t count;
    size_t columns;     /* as far as any row reaches */
    const names *known; /* sorted; borrowed */
} tenant_sample;

void tenant_sample_clear(tenant_sample *sample);

/* Reads the rows, and adds to candidates each cell that could name a tenant. */
void tenant_sample_read(csv_cursor cursor, tenant_sample *sample, names *candidates);

bool tenant_sample_knows(const tenant_sample *sample, size_t row, size_t column);

/* How many cells of a column are tenants, from a row on. */
size_t tenant_sample_hits(const tenant_sample *sample, size_t first_row, size_t column);

/* The first row that holds a tenant, or the count of rows. */
size_t tenant_sample_first_known(const tenant_sample *sample);

/* Asks which candidates are tenants. known comes back sorted, for tenant_is_known. */
status tenant_lookup_run(tenant_lookup lookup, const names *candidates, names *known, error *err);
bool tenant_is_known(const names *known, const char *name);
