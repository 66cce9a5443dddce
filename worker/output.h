/*
 * What commands print. Results go to stdout, and everything else to stderr. Each call writes whole
 * lines and escapes them, so arguments may be users' text.
 */
#pragma once

#include "base/json.h"
#include "base/names.h"

PRINTF_LIKE(1) void say(const char *format, ...);
PRINTF_LIKE(1) void say_aside(const char *format, ...);

/* "keyturn: message", then "hint: ..." if there is one. */
void say_error(const error *problem);
void say_hint(const char *hint);

/* Prints a document as JSON, and remembers that stdout has had its one. */
void say_json(const json_t *document);
bool said_json(void);

/* Columns that line up. A heading that starts with > is aligned right. */
typedef struct {
    const char *const *headings; /* ending with NULL */
    names cells;
} table;

void table_clear(table *grid);
PRINTF_LIKE(2) void table_add(table *grid, const char *format, ...);
void table_print(const table *grid, const char *indent);

/* Appends the lines that table_print would print: none if there are no cells. */
void table_render(const table *grid, names *lines);

/* Escaped, and cut short with … if it is wider than that. The caller frees it. */
NEVER_NULL char *display_fit(const char *text, size_t columns);
