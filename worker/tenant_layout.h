/* Where in a list the tenants stand: which separator, which column, and from which line on. */
#pragma once

#include "worker/csv.h"
#include "worker/tenant_list.h"

typedef struct {
    csv_cursor cursor; /* at the top of the rows */
    size_t column;
    size_t skipped_rows; /* the title and the header */

    /* The header, if there is one, and how many cells it has. */
    unsigned header_line;
    size_t header_width;
} tenant_layout;

/*
 * Decides from the first rows, with one lookup, and is ST_USAGE where two readings would do. What
 * it skips by any rule weaker than a known heading, it says in a warning. asked may be NULL.
 */
status tenant_layout_find(const char *file, span text, const char *asked, tenant_lookup lookup,
                          tenant_layout *layout, error *err);
