#include "worker/tenant_list.h"

#include <string.h>
#include <unistd.h>

#include "base/tenant.h"
#include "base/text.h"
#include "base/text_file.h"
#include "worker/tenant_layout.h"
#include "worker/tenant_sample.h"

enum {
    LOOKUP_BATCH = 50000
};

typedef struct {
    const char *file;
    tenant_layout layout;
    tenant_list found;

    /* Names as they were before blanks were trimmed, since a tenant's name may hold those. */
    tenant_list untrimmed;

    /* The header, or else the narrowest row so far; and the row that reaches furthest. */
    size_t width;
    unsigned width_line;
    size_t reach;
    unsigned reach_line;
} loader;

void tenant_list_clear(tenant_list *list)
{
    names_clear(&list->tenants);
    free(list->lines);
    list->lines = NULL;
}

static void loader_clear(loader *self)
{
    tenant_list_clear(&self->found);
    tenant_list_clear(&self->untrimmed);
}

static void list_add(tenant_list *list, const char *name, unsigned line)
{
    const size_t capacity = list->tenants.capacity;
    names_add(&list->tenants, name);
    if (list->tenants.capacity != capacity) {
        list->lines = memory_resize(list->lines, list->tenants.capacity, sizeof *list->lines);
    }
    list->lines[list->tenants.count - 1] = line;
}

/* A cell too many means that a name was split, or that a column has slipped. */
static status check_shape(loader *self, const csv_row *row, error *err)
{
    if (self->width == 0 || (self->layout.header_line == 0 && row->width < self->width)) {
        self->width = row->width;
        self->width_line = row->line;
    }
    if (row->reach > self->reach) {
        self->reach = row->reach;
        self->reach_line = row->line;
    }
    if (self->reach > self->width) {
        return FAIL_HINT(err, ST_USAGE,
                         "put a name that holds the separator in double quotes, or give every row "
                         "the same columns",
                         "%s:%u: this row has %zu columns, but line %u has %zu", self->file,
                         self->reach_line, self->reach, self->width_line, self->width);
    }
    return ST_OK;
}

static status add_row(loader *self, const csv_row *row, error *err)
{
    if (self->found.tenants.count == TENANT_LIST_MAX) {
        return FAIL_HINT(err, ST_USAGE, "split the list, or use --all",
                         "%s:%u: more than the limit of %s tenants", self->file, row->line,
                         text_count(TENANT_LIST_MAX).text);
    }
    AUTO(char) name = csv_text_at(row, self->layout.column);
    if (name[0] == '\0') {
        return FAIL_HINT(err, ST_USAGE, "fill in the tenant, or remove the row",
                         "%s:%u: column %zu, which holds the tenants, is empty", self->file,
                         row->line, self->layout.column + 1);
    }
    TRY(tenant_check(name, err), err, "%s:%u", self->file, row->line);
    list_add(&self->found, name, row->line);

    const csv_cell cell = csv_cell_at(row, self->layout.column);
    if (!cell.quoted && cell.written.size > cell.text.size && cell.written.size <= NAME_MAX_SIZE &&
        text_is_printable(cell.written)) {
        AUTO(char) written = string_copy_part((const char *)cell.written.data, cell.written.size);
        list_add(&self->untrimmed, written, row->line);
    }
    return check_shape(self, row, err);
}

static status read_rows(loader *self, error *err)
{
    self->width = self->layout.header_width;
    self->width_line = self->layout.header_line;

    csv_cursor cursor = self->layout.cursor;
    SCOPED(csv_row) row = {0};
    for (size_t i = 0; csv_take_row(&cursor, &row); i++) {
        if (i >= self->layout.skipped_rows) {
            PASS(add_row(self, &row, err));
        }
    }
    if (self->found.tenants.count == 0) {
        return FAIL_HINT(err, ST_USAGE, "put one tenant's name on each line", "%s names no tenant",
                         self->file);
    }
    return ST_OK;
}

/* The position of the first name that is a tenant, or of the first that is not; else the count. */
static status find_first(const names *list, bool is_tenant, tenant_lookup lookup, size_t *at,
                         error *err)
{
    for (*at = 0; *at < list->count;) {
        const names batch = {.at = list->at + *at,
                             .count = MIN_OF(list->count - *at, LOOKUP_BATCH)};
        SCOPED(names) known = {0};
        PASS(tenant_lookup_run(lookup, &batch, &known, err));
        for (size_t i = 0; i < batch.count; i++, ++*at) {
            if (tenant_is_known(&known, batch.at[i]) == is_tenant) {
                return ST_OK;
            }
        }
    }
    return ST_OK;
}

static status check_names(const loader *self, tenant_lookup lookup, error *err)
{
    size_t at = 0;
    PASS(find_first(&self->untrimmed.tenants, true, lookup, &at, err));
    if (at < self->untrimmed.tenants.count) {
        return FAIL_HINT(err, ST_USAGE, "put the name that you mean in double quotes",
                         "%s:%u: the blanks in \"%s\" could be padding, or name that very tenant",
                         self->file, self->untrimmed.lines[at], self->untrimmed.tenants.at[at]);
    }

    PASS(find_first(&self->found.tenants, false, lookup, &at, err));
    if (at == self->found.tenants.count) {
        return ST_OK;
    }
    const char *name = self->found.tenants.at[at];
    error_set(err, "%s:%u: there is no tenant \"%s\"", self->file, self->found.lines[at], name);
    if (at == 0 && self->layout.header_line == 0) {
        error_hint(err, "correct the name; if the line is a title, remove it; if it is a header, "
                        "name the tenants' heading with --column");
    } else {
        error_hint(err, "correct or remove that line; names must match exactly, in case and in "
                        "how accents are encoded");
    }
    return ST_NOT_FOUND;
}

/* The first rows are read many times over, to find the layout. */
static status check_lines(const char *file, span text, error *err)
{
    for (unsigned line = 1; text.size > 0; line++) {
        if (text_take_line(&text).size > TENANT_LIST_LINE_MAX_SIZE) {
            return FAIL_HINT(err, ST_USAGE, "put one tenant's name on each line",
                             "%s:%u: the line is longer than the limit of %s", file, line,
                             text_bytes(TENANT_LIST_LINE_MAX_SIZE).text);
        }
    }
    return ST_OK;
}

status tenant_list_load(const char *path, const char *column, tenant_lookup lookup,
                        tenant_list *list, error *err)
{
    const bool piped = strcmp(path, "-") == 0;
    SCOPED(loader) self = {.file = piped ? "standard input" : path};
    SCOPED(buf) text = {0};
    PASS(piped ? text_file_read(STDIN_FILENO, self.file, TENANT_LIST_MAX_SIZE, &text, err)
               : text_file_load(path, TENANT_LIST_MAX_SIZE, &text, err));

    PASS(check_lines(self.file, buf_span(&text), err));
    PASS(tenant_layout_find(self.file, buf_span(&text), column, lookup, &self.layout, err));
    PASS(read_rows(&self, err));
    PASS(check_names(&self, lookup, err));

    *list = self.found;
    self.found = (tenant_list){0};
    return ST_OK;
}
