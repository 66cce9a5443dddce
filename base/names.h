/* A list of strings that owns them. Start from {0}. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    char **at;
    size_t count;
    size_t capacity;
} names;

void names_clear(names *list);

/* Appends a copy. */
void names_add(names *list, const char *name);

bool names_contain(const names *list, const char *name);

/* Sorts by bytes and drops repeats. */
void names_sort(names *list);

/* As names_contain, for a sorted list. */
bool names_search(const names *list, const char *name);
