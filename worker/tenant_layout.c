#include "worker/tenant_layout.h"

#include "base/log.h"
#include "base/text.h"
#include "worker/tenant_header.h"

#define COLUMN_HINT "choose one with --column HEADING or --column NUMBER"

/* In a tie the earlier wins, so a list of whole lines is not split without need. */
static const char SEPARATORS[] = {'\n', '\t', ';', ','};

typedef struct {
    const char *file;
    const char *asked;
    tenant_sample samples[COUNT_OF(SEPARATORS)];
    size_t count;
    names known;
} survey;

static void survey_clear(survey *self)
{
    for (size_t i = 0; i < self->count; i++) {
        tenant_sample_clear(&self->samples[i]);
    }
    names_clear(&self->known);
}

/* The best that one separator makes of the list. */
typedef struct {
    const tenant_sample *sample;
    bool has_column;
    size_t column;
    size_t rival;     /* another column with as good a claim, or column itself */
    size_t first_row; /* the one after the header; 0 without one */
    size_t hits;
} reading;

static void propose(reading *self, size_t column)
{
    const size_t hits = tenant_sample_hits(self->sample, self->first_row, column);
    if (!self->has_column || (self->hits == 0 && hits > 0)) {
        self->column = self->rival = column;
    } else if (hits > 0 && self->rival == self->column) {
        self->rival = column;
    }
    self->has_column = true;
    self->hits = MAX_OF(self->hits, hits);
}

static reading read_by_content(const tenant_sample *sample)
{
    reading found = {.sample = sample};
    for (size_t column = 0; column < sample->columns; column++) {
        propose(&found, column);
    }
    return found;
}

static reading read_by_header(const tenant_sample *sample, const char *asked, heading_rank least)
{
    reading found = {.sample = sample};
    size_t row = 0;
    if (header_find(sample, asked, &row)) {
        found.first_row = row + 1;
        for (size_t column = 0; column < sample->columns; column++) {
            if (header_cell_matches(sample, row, column, asked) &&
                header_cell_rank(sample, row, column) >= least) {
                propose(&found, column);
            }
        }
    }
    return found;
}

static reading read_as_asked(const tenant_sample *sample, const char *asked)
{
    int64_t number = 0;
    if (!text_to_number(asked, &number)) {
        return read_by_header(sample, asked, HEADING_NONE);
    }
    reading found = {.sample = sample};
    if (number >= 1 && (size_t)number <= sample->columns) {
        const size_t column = (size_t)number - 1;
        size_t row = 0;
        if (header_find(sample, NULL, &row) && header_cell_matches(sample, row, column, NULL)) {
            found.first_row = row + 1;
        }
        propose(&found, column);
    }
    return found;
}

static reading read_sample(const tenant_sample *sample, const char *asked)
{
    if (asked != NULL) {
        return read_as_asked(sample, asked);
    }
    const reading certain = read_by_header(sample, NULL, HEADING_CERTAIN);
    if (certain.has_column) {
        return certain;
    }
    const reading usual = read_by_header(sample, NULL, HEADING_VAGUE);
    const reading by_content = read_by_content(sample);
    return usual.has_column && (usual.hits > 0 || by_content.hits == 0) ? usual : by_content;
}

static size_t score(const reading *self)
{
    const bool table_header =
        self->first_row > 0 && self->sample->rows[self->first_row - 1].width > 1;
    return self->has_column ? 1 + self->hits + table_header : 0;
}

static bool splits_every_row(const tenant_sample *sample)
{
    for (size_t row = 0; row < sample->count; row++) {
        if (sample->rows[row].width == 1) {
            return false;
        }
    }
    return true;
}

static status choose_reading(const survey *self, reading *best, error *err)
{
    const tenant_sample *rival = NULL;
    const reading unsplit = read_sample(&self->samples[0], self->asked);
    *best = unsplit;
    for (size_t i = 1; i < self->count; i++) {
        const reading next = read_sample(&self->samples[i], self->asked);
        const bool ties = score(&next) == score(best) && splits_every_row(next.sample);

        /* No name holds a tab, so that tie is no doubt. */
        if (score(&next) > score(best) || (ties && next.sample->separator == '\t')) {
            *best = next;
            const bool doubtful = unsplit.hits > 0 && next.first_row == 0;
            rival = doubtful && splits_every_row(next.sample) ? next.sample : NULL;
        } else if (ties && next.hits > 0) {
            rival = next.sample;
        }
    }
    if (rival != NULL) {
        error_set(err, "%s:%u: \"%c\" could be part of a tenant's name, or stand between columns",
                  self->file, rival->rows[tenant_sample_first_known(rival)].line, rival->separator);
        error_hint(err, "put the names in double quotes, or make sep=%c the first line",
                   rival->separator);
        return ST_USAGE;
    }
    if (!best->has_column) {
        return FAIL_HINT(err, ST_USAGE,
                         "--column takes a heading from the file, or a number from 1",
                         "%s has no column \"%s\" above its tenants", self->file, self->asked);
    }
    return ST_OK;
}

static unsigned line_of_first_hit(const reading *self, size_t column)
{
    size_t row = self->first_row;
    while (!tenant_sample_knows(self->sample, row, column)) {
        row++;
    }
    return self->sample->rows[row].line;
}

static status check_column(const survey *self, const reading *best, error *err)
{
    if (best->rival != best->column) {
        return FAIL_HINT(err, ST_USAGE, "put one tenant on each line, or " COLUMN_HINT,
                         "%s:%u: columns %zu and %zu both hold tenants", self->file,
                         line_of_first_hit(best, best->rival), best->column + 1, best->rival + 1);
    }

    const bool is_table = best->sample->columns > 1 && best->first_row == 0;
    if (is_table && best->hits == 0 && self->asked == NULL) {
        return FAIL_HINT(err, ST_NOT_FOUND, COLUMN_HINT, "%s: no column holds a known tenant",
                         self->file);
    }

    /* "acme, betx" is more likely two tenants, one misspelt, than a table. */
    const csv_row *top = &best->sample->rows[0];
    const bool lone_row = best->sample->count == 1 && best->first_row == 0 && top->filled > 1;
    if (lone_row && self->asked == NULL) {
        return FAIL_HINT(err, ST_USAGE, "put one tenant on each line, or " COLUMN_HINT,
                         "%s:%u: the only line has %zu columns", self->file, top->line,
                         top->filled);
    }
    return ST_OK;
}

/* The first tenant may be called "name". Alone on its line it is that tenant; in a table, who
 * knows. */
static status check_first_tenant(const survey *self, const reading *best, size_t row, error *err)
{
    const tenant_sample *sample = best->sample;
    if (self->asked != NULL || !tenant_sample_knows(sample, row, best->column) ||
        header_cell_rank(sample, row, best->column) < HEADING_VAGUE) {
        return ST_OK;
    }
    AUTO(char) text = csv_text_at(&sample->rows[row], best->column);
    const unsigned line = sample->rows[row].line;
    if (sample->rows[row].filled == 1) {
        log_warning("%s:%u: \"%s\" is taken as the tenant of that name; if it is a header, pass "
                    "--column '%s'",
                    self->file, line, text, text);
        return ST_OK;
    }
    error_set(err, "%s:%u: \"%s\" could be a header, or the tenant of that name", self->file, line,
              text);
    error_hint(err, "pass --column '%s' if it is a header, or --column %zu if it is the tenant",
               text, best->column + 1);
    return ST_USAGE;
}

static status place_rows(const survey *self, const reading *best, tenant_layout *layout, error *err)
{
    const csv_row *rows = best->sample->rows;
    if (best->first_row > 0) {
        layout->skipped_rows = best->first_row;
        layout->header_line = rows[best->first_row - 1].line;
        layout->header_width = rows[best->first_row - 1].width;
        return ST_OK;
    }
    layout->skipped_rows = header_count_evident(best->sample, best->column);
    for (size_t row = 0; row < layout->skipped_rows; row++) {
        AUTO(char) text =
            csv_text_at(&rows[row], rows[row].filled > 1 ? best->column : rows[row].reach - 1);
        log_warning("%s:%u: \"%.128s\" is skipped as a heading", self->file, rows[row].line, text);
    }
    return check_first_tenant(self, best, layout->skipped_rows, err);
}

static status take_samples(survey *self, csv_cursor *cursor, tenant_lookup lookup, error *err)
{
    const bool declared = csv_take_separator(cursor);
    self->count = declared ? 1 : COUNT_OF(SEPARATORS);

    SCOPED(names) candidates = {0};
    for (size_t i = 0; i < self->count; i++) {
        if (!declared) {
            cursor->separator = SEPARATORS[i];
        }
        self->samples[i].known = &self->known;
        tenant_sample_read(*cursor, &self->samples[i], &candidates);
    }
    names_sort(&candidates);
    return tenant_lookup_run(lookup, &candidates, &self->known, err);
}

status tenant_layout_find(const char *file, span text, const char *asked, tenant_lookup lookup,
                          tenant_layout *layout, error *err)
{
    *layout = (tenant_layout){.cursor = {.rest = text}};
    SCOPED(survey) self = {.file = file, .asked = asked};
    PASS(take_samples(&self, &layout->cursor, lookup, err));
    if (self.samples[0].count == 0) {
        return ST_OK;
    }

    reading best = {0};
    PASS(choose_reading(&self, &best, err));
    PASS(check_column(&self, &best, err));
    layout->cursor.separator = best.sample->separator;
    layout->column = best.column;
    return place_rows(&self, &best, layout, err);
}
