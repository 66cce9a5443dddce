/* Finding the rows above a list that are no tenants. Rows and columns count from 0. */
#pragma once

#include "worker/tenant_sample.h"
#include "worker/tenant_words.h"

/* Whether a cell is the heading that was asked for, or, for NULL, a usual one and no tenant. */
bool header_cell_matches(const tenant_sample *sample, size_t row, size_t column, const char *asked);

heading_rank header_cell_rank(const tenant_sample *sample, size_t row, size_t column);

/* The row with such a cell. It never lies below a tenant. */
bool header_find(const tenant_sample *sample, const char *asked, size_t *row);

/* Where no heading is known: how many rows are plainly a title, or a header by their other cells.
 */
size_t header_count_evident(const tenant_sample *sample, size_t column);
