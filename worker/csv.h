/*
 * Rows and cells of decoded text, as spreadsheets write them. Any text can be read: a quote that
 * does not enclose a whole cell is an ordinary character.
 */
#pragma once

#include "base/buf.h"
#include "base/memory.h"

enum {
    CSV_COLUMNS_MAX = 1000, /* cells past these are counted, but read as empty */
};

typedef struct {
    span rest;
    char separator; /* '\n' makes each line one cell */
    unsigned lines_read;
} csv_cursor;

typedef struct {
    span written; /* all that stands between the separators */
    span text;    /* without the blanks or quotes around it */
    bool quoted;
} csv_cell;

/* Start from {0}. It borrows from the text. */
typedef struct {
    unsigned line;
    size_t width;  /* all cells */
    size_t reach;  /* up to the last that is not empty */
    size_t filled; /* those that are not empty */
    csv_cell *cells;
    size_t capacity;
} csv_row;

void csv_row_clear(csv_row *row);

/* Takes Excel's "sep=;" line from the front, if it is there, and uses its separator. */
bool csv_take_separator(csv_cursor *cursor);

/* Reads the next row that is not blank. False at the end. */
bool csv_take_row(csv_cursor *cursor, csv_row *row);

/* An empty cell if the row is too short. */
csv_cell csv_cell_at(const csv_row *row, size_t column);

/* A cell's text with doubled quotes made single, for the caller to free. */
NEVER_NULL char *csv_text_at(const csv_row *row, size_t column);
