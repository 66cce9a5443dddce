#include "worker/tenant_header.h"

#include <ctype.h>
#include <string.h>

enum {
    HEADER_ROWS_MAX = 10
};

heading_rank header_cell_rank(const tenant_sample *sample, size_t row, size_t column)
{
    AUTO(char) text = csv_text_at(&sample->rows[row], column);
    return heading_rank_of(text);
}

bool header_cell_matches(const tenant_sample *sample, size_t row, size_t column, const char *asked)
{
    AUTO(char) text = csv_text_at(&sample->rows[row], column);
    if (asked != NULL) {
        return heading_equal(text, asked);
    }
    return heading_rank_of(text) >= HEADING_VAGUE && !tenant_sample_knows(sample, row, column);
}

static heading_rank row_rank(const tenant_sample *sample, size_t row, const char *asked)
{
    heading_rank best = HEADING_NONE;
    for (size_t column = 0; column < sample->columns; column++) {
        if (header_cell_matches(sample, row, column, asked)) {
            const heading_rank rank =
                asked != NULL ? HEADING_CERTAIN : header_cell_rank(sample, row, column);
            best = MAX_OF(best, rank);
        }
    }
    return best;
}

/* As in "tenant,name", where some tenant happens to be called name. */
static bool knows_only_headings(const tenant_sample *sample, size_t row)
{
    for (size_t column = 0; row < sample->count && column < sample->columns; column++) {
        if (tenant_sample_knows(sample, row, column) &&
            header_cell_rank(sample, row, column) == HEADING_NONE) {
            return false;
        }
    }
    return true;
}

bool header_find(const tenant_sample *sample, const char *asked, size_t *row)
{
    const size_t first_known = tenant_sample_first_known(sample);
    const bool may_be_header = asked != NULL || knows_only_headings(sample, first_known);
    const size_t end = MIN_OF(MIN_OF(first_known + may_be_header, sample->count), HEADER_ROWS_MAX);

    /* A title such as "Tenants" gives way to a better or wider header below it. */
    heading_rank best = HEADING_NONE;
    for (size_t i = 0; i < end; i++) {
        const heading_rank rank = row_rank(sample, i, asked);
        if (rank == HEADING_NONE || (best != HEADING_NONE && sample->rows[*row].filled > 1)) {
            continue;
        }
        if (rank > best || sample->rows[i].filled > 1) {
            best = rank;
            *row = i;
        }
    }
    return best != HEADING_NONE;
}

static bool holds_digit(span text)
{
    for (size_t i = 0; i < text.size; i++) {
        if (isdigit(text.data[i])) {
            return true;
        }
    }
    return false;
}

/* A word, over nothing but numbers or dates. "n/a" and "-" are not words. */
static bool heads_numbers(const tenant_sample *sample, size_t row, size_t column)
{
    const span top = csv_cell_at(&sample->rows[row], column).text;
    if (top.size < 4 || holds_digit(top) || sample->count - row < 3) {
        return false;
    }
    for (size_t below = row + 1; below < sample->count; below++) {
        const span text = csv_cell_at(&sample->rows[below], column).text;
        if (text.size == 0 || !isdigit(text.data[0])) {
            return false;
        }
    }
    return true;
}

/* A word that comes again further down is a value, whatever it says. */
static bool is_repeated(const tenant_sample *sample, size_t row, size_t column)
{
    const span top = csv_cell_at(&sample->rows[row], column).text;
    for (size_t below = row + 1; below < sample->count; below++) {
        if (span_equal(csv_cell_at(&sample->rows[below], column).text, top)) {
            return true;
        }
    }
    return false;
}

static bool is_header_by_other_cells(const tenant_sample *sample, size_t row, size_t tenants)
{
    for (size_t column = 0; column < sample->columns && sample->rows[row].filled > 1; column++) {
        const heading_rank rank = header_cell_rank(sample, row, column);
        const bool usual = rank == HEADING_OTHER || rank == HEADING_VAGUE;
        if (column != tenants && !is_repeated(sample, row, column) &&
            (usual || heads_numbers(sample, row, column))) {
            return true;
        }
    }
    return false;
}

/* Where tenants' names are phrases, a phrase that stands apart may well be one, misspelt. */
static bool names_hold_blanks(const tenant_sample *sample)
{
    for (size_t i = 0; i < sample->known->count; i++) {
        if (strchr(sample->known->at[i], ' ') != NULL) {
            return true;
        }
    }
    return false;
}

static bool is_title(const tenant_sample *sample, size_t row, size_t first_known)
{
    const csv_row *title = &sample->rows[row];
    const csv_row *data = &sample->rows[first_known];
    const bool above_gap = data->line - title->line > first_known - row;
    const bool set_apart = (above_gap || data->filled > 1) && !names_hold_blanks(sample);

    AUTO(char) text = csv_text_at(title, title->reach - 1);
    return title->filled == 1 && heading_is_title(text, set_apart);
}

size_t header_count_evident(const tenant_sample *sample, size_t column)
{
    const size_t first_known = tenant_sample_first_known(sample);
    if (first_known == sample->count) {
        return 0;
    }
    const size_t end = MIN_OF(first_known, HEADER_ROWS_MAX);
    size_t row = 0;
    while (row < end && is_title(sample, row, first_known)) {
        row++;
    }
    return row < end && is_header_by_other_cells(sample, row, column) ? row + 1 : row;
}
