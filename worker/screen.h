/*
 * Frames on standard output. On a terminal each replaces the last; elsewhere they follow each
 * other. No mode of the terminal is changed, so however the process ends, nothing is left to undo.
 */
#pragma once

#include "base/error.h"
#include "base/names.h"

typedef struct {
    size_t columns;
    size_t rows;
} screen_size;

/* Start from {0}. */
typedef struct {
    bool has_shown;
} screen;

/* What a frame may fill. */
screen_size screen_measure(void);

/* Escapes the lines, and cuts off what does not fit. */
status screen_show(screen *display, const names *lines, error *err);
