#include "worker/output.h"

#include <stdio.h>
#include <string.h>
#include <wchar.h>

#include "base/text.h"

enum {
    COLUMNS_MAX = 12
};

static bool has_said_json;

__attribute__((format(printf, 2, 0))) static void say_to(FILE *stream, const char *format,
                                                         va_list args)
{
    AUTO(char) line = string_vformat(format, args);
    AUTO(char) escaped = text_escape(line);
    (void)fprintf(stream, "%s\n", escaped);
}

void say(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    say_to(stdout, format, args);
    va_end(args);
}

void say_aside(const char *format, ...)
{
    /* So that the two streams keep their order when they go to one place. */
    (void)fflush(stdout);

    va_list args;
    va_start(args, format);
    say_to(stderr, format, args);
    va_end(args);
}

void say_hint(const char *hint)
{
    if (hint != NULL && hint[0] != '\0') {
        say_aside("hint: %s", hint);
    }
}

void say_error(const error *problem)
{
    say_aside("keyturn: %s", problem->message);
    say_hint(problem->hint);
}

void say_json(const json_t *document)
{
    /* main checks the stream for errors. */
    (void)json_dumpf(document, stdout,
                     JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(12));
    (void)putchar('\n');
    has_said_json = true;
}

bool said_json(void)
{
    return has_said_json;
}

void table_clear(table *grid)
{
    names_clear(&grid->cells);
}

void table_add(table *grid, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO(char) text = string_vformat(format, args);
    va_end(args);

    AUTO(char) escaped = text_escape(text);
    names_add(&grid->cells, escaped);
}

static int width_of(uint32_t code_point)
{
    const int known = wcwidth((wchar_t)code_point);
    return known >= 0 ? known : 1;
}

static int display_width(const char *text)
{
    span rest = span_of_text(text);
    int width = 0;
    for (uint32_t code_point = 0; utf8_take(&rest, &code_point);) {
        width += width_of(code_point);
    }
    return width;
}

char *display_fit(const char *text, size_t columns)
{
    AUTO(char) escaped = text_escape(text);
    if ((size_t)display_width(escaped) <= columns) {
        return TAKE(escaped);
    }
    const span whole = span_of_text(escaped);
    span rest = whole;
    size_t kept = 0;
    size_t width = 0;
    for (uint32_t code_point = 0; width < columns && utf8_take(&rest, &code_point);) {
        width += (size_t)width_of(code_point);
        kept = width < columns ? whole.size - rest.size : kept;
    }
    return string_format("%.*s…", (int)kept, escaped);
}

static void render_row(const table *grid, const char *const *cells, const int *widths, names *lines)
{
    SCOPED(buf) line = {0};
    for (size_t i = 0; grid->headings[i] != NULL; i++) {
        const int padding = widths[i] - display_width(cells[i]);
        const bool is_right = grid->headings[i][0] == '>';
        buf_format(&line, "%*s%s%*s  ", is_right ? padding : 0, "", cells[i],
                   is_right ? 0 : padding, "");
    }
    while (line.size > 0 && line.data[line.size - 1] == ' ') {
        buf_truncate(&line, line.size - 1);
    }
    names_add(lines, buf_text(&line));
}

void table_render(const table *grid, names *lines)
{
    const char *titles[COLUMNS_MAX] = {0};
    int widths[COLUMNS_MAX] = {0};
    size_t columns = 0;
    for (; columns < COLUMNS_MAX && grid->headings[columns] != NULL; columns++) {
        titles[columns] = grid->headings[columns] + (grid->headings[columns][0] == '>');
        widths[columns] = display_width(titles[columns]);
    }
    if (columns == 0 || grid->cells.count == 0) {
        return;
    }
    for (size_t i = 0; i < grid->cells.count; i++) {
        const int width = display_width(grid->cells.at[i]);
        widths[i % columns] = MAX_OF(widths[i % columns], width);
    }
    render_row(grid, titles, widths, lines);
    for (size_t i = 0; i + columns <= grid->cells.count; i += columns) {
        render_row(grid, (const char *const *)&grid->cells.at[i], widths, lines);
    }
}

void table_print(const table *grid, const char *indent)
{
    SCOPED(names) lines = {0};
    table_render(grid, &lines);
    for (size_t i = 0; i < lines.count; i++) {
        say("%s%s", indent, lines.at[i]);
    }
}
