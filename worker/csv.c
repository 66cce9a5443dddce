#include "worker/csv.h"

#include <string.h>
#include <strings.h>

#include "base/text_file.h"

void csv_row_clear(csv_row *row)
{
    free(row->cells);
    *row = (csv_row){0};
}

bool csv_take_separator(csv_cursor *cursor)
{
    span rest = cursor->rest;
    span line = text_take_line(&rest);
    if (span_starts_with(line, span_of_text("\""))) {
        span_take(&line, 1);
    }
    if (line.size < 5 || strncasecmp((const char *)line.data, "sep=", 4) != 0 ||
        line.data[4] == '\0' || strchr(",;\t|", line.data[4]) == NULL) {
        return false;
    }
    for (size_t i = 5; i < line.size; i++) {
        if (line.data[i] != line.data[4] && line.data[i] != '"' && line.data[i] != ' ') {
            return false;
        }
    }
    *cursor = (csv_cursor){rest, (char)line.data[4], cursor->lines_read + 1};
    return true;
}

static span take_to_separator(span *rest, char separator)
{
    size_t size = 0;
    while (size < rest->size && rest->data[size] != '\n' &&
           rest->data[size] != (uint8_t)separator) {
        size++;
    }
    return span_take(rest, size);
}

/* rest starts after an opening quote. */
static bool take_to_closing_quote(span *rest, span *inside)
{
    for (size_t i = 0; i < rest->size; i++) {
        if (rest->data[i] != '"') {
            continue;
        }
        if (i + 1 == rest->size || rest->data[i + 1] != '"') {
            *inside = span_take(rest, i);
            span_take(rest, 1);
            return true;
        }
        i++;
    }
    return false;
}

static csv_cell take_cell(csv_cursor *cursor)
{
    const span from = cursor->rest;
    const span written = take_to_separator(&cursor->rest, cursor->separator);
    const csv_cell plain = {written, text_trim(written), false};

    /* ="007" is how a spreadsheet is told to keep the zeros. */
    const size_t opening = span_starts_with(plain.text, span_of_text("=\"")) ? 2 : 1;
    if (plain.text.size < opening || plain.text.data[opening - 1] != '"') {
        return plain;
    }
    span rest = from;
    span inside = NO_SPAN;
    span_take(&rest, (size_t)(plain.text.data - from.data) + opening);
    if (!take_to_closing_quote(&rest, &inside) ||
        text_trim(take_to_separator(&rest, cursor->separator)).size > 0) {
        return plain;
    }

    for (size_t i = 0; i < inside.size; i++) {
        cursor->lines_read += inside.data[i] == '\n';
    }
    cursor->rest = rest;
    return (csv_cell){span_of(from.data, from.size - rest.size), inside, true};
}

static void add_cell(csv_row *row, csv_cell cell)
{
    if (row->width < CSV_COLUMNS_MAX) {
        row->cells = memory_grow(row->cells, row->width, &row->capacity, sizeof cell);
        row->cells[row->width] = cell;
    }
    row->width++;
    if (cell.text.size > 0) {
        row->reach = row->width;
        row->filled++;
    }
}

bool csv_take_row(csv_cursor *cursor, csv_row *row)
{
    while (cursor->rest.size > 0) {
        *row = (csv_row){
            .line = ++cursor->lines_read,
            .cells = row->cells,
            .capacity = row->capacity,
        };
        span ending = NO_SPAN;
        do {
            add_cell(row, take_cell(cursor));
            ending = span_take(&cursor->rest, 1);
        } while (ending.size > 0 && ending.data[0] != '\n');

        if (row->filled > 0) {
            return true;
        }
    }
    return false;
}

csv_cell csv_cell_at(const csv_row *row, size_t column)
{
    const bool kept = column < MIN_OF(row->width, CSV_COLUMNS_MAX);
    return kept ? row->cells[column] : (csv_cell){0};
}

char *csv_text_at(const csv_row *row, size_t column)
{
    const csv_cell cell = csv_cell_at(row, column);
    char *text = memory_new(cell.text.size + 1, 1);
    size_t size = 0;
    for (size_t i = 0; i < cell.text.size; i++) {
        text[size++] = (char)cell.text.data[i];
        i += cell.quoted && cell.text.data[i] == '"';
    }
    return text;
}
