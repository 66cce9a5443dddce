/* The list of tenants that --from names: one a line, or a column of a table that someone exported.
 */
#pragma once

#include "base/error.h"
#include "base/names.h"

enum {
    TENANT_LIST_MAX = 1000000,
    TENANT_LIST_MAX_SIZE = 256 << 20,
    TENANT_LIST_LINE_MAX_SIZE = 1 << 20,
};

typedef struct {
    names tenants;   /* in the file's order, with any repeats; never empty */
    unsigned *lines; /* the line of each */
} tenant_list;

void tenant_list_clear(tenant_list *list);

/*
 * Adds to known those of the candidates that are tenants. A first row can be a title, a header or a
 * tenant, and only this can tell which. Candidates are valid names, and may repeat.
 */
typedef struct {
    status (*filter)(void *self, const names *candidates, names *known, error *err);
    void *self;
} tenant_lookup;

/*
 * Reads path, or standard input for "-". column is a header or a number from 1; it may be NULL.
 * Every name is looked up, and one that is no tenant is ST_NOT_FOUND. Other faults are ST_USAGE.
 */
status tenant_list_load(const char *path, const char *column, tenant_lookup lookup,
                        tenant_list *list, error *err);
