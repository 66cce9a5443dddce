#include "worker/tenant_sample.h"

#include <string.h>

#include "base/tenant.h"

void tenant_sample_clear(tenant_sample *sample)
{
    for (size_t i = 0; i < SAMPLE_ROWS_MAX; i++) {
        csv_row_clear(&sample->rows[i]);
    }
}

void tenant_sample_read(csv_cursor cursor, tenant_sample *sample, names *candidates)
{
    error ignored = {0};
    sample->separator = cursor.separator;
    while (sample->count < SAMPLE_ROWS_MAX && csv_take_row(&cursor, &sample->rows[sample->count])) {
        const csv_row *row = &sample->rows[sample->count++];
        const size_t columns = MIN_OF(row->reach, CSV_COLUMNS_MAX);
        sample->columns = MAX_OF(sample->columns, columns);

        for (size_t column = 0; column < columns; column++) {
            AUTO(char) text = csv_text_at(row, column);
            if (tenant_check(text, &ignored) == ST_OK) {
                names_add(candidates, text);
            }
        }
    }
}

bool tenant_sample_knows(const tenant_sample *sample, size_t row, size_t column)
{
    AUTO(char) text = csv_text_at(&sample->rows[row], column);
    return tenant_is_known(sample->known, text);
}

size_t tenant_sample_hits(const tenant_sample *sample, size_t first_row, size_t column)
{
    size_t hits = 0;
    for (size_t row = first_row; row < sample->count; row++) {
        hits += tenant_sample_knows(sample, row, column);
    }
    return hits;
}

size_t tenant_sample_first_known(const tenant_sample *sample)
{
    for (size_t row = 0; row < sample->count; row++) {
        for (size_t column = 0; column < sample->columns; column++) {
            if (tenant_sample_knows(sample, row, column)) {
                return row;
            }
        }
    }
    return sample->count;
}

status tenant_lookup_run(tenant_lookup lookup, const names *candidates, names *known, error *err)
{
    if (candidates->count > 0) {
        PASS(lookup.filter(lookup.self, candidates, known, err));
    }
    names_sort(known);
    return ST_OK;
}

static int compare_with_entry(const void *name, const void *entry)
{
    return strcmp(name, *(char *const *)entry);
}

bool tenant_is_known(const names *known, const char *name)
{
    return known->count > 0 &&
           bsearch(name, known->at, known->count, sizeof *known->at, compare_with_entry) != NULL;
}
