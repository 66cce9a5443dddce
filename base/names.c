#include "base/names.h"

#include <string.h>

#include "base/memory.h"

void names_clear(names *list)
{
    for (size_t i = 0; i < list->count; i++) {
        free(list->at[i]);
    }
    free(list->at);
    *list = (names){0};
}

void names_add(names *list, const char *name)
{
    list->at = memory_grow(list->at, list->count, &list->capacity, sizeof *list->at);
    list->at[list->count++] = string_copy(name);
}

bool names_contain(const names *list, const char *name)
{
    for (size_t i = 0; i < list->count; i++) {
        if (strcmp(list->at[i], name) == 0) {
            return true;
        }
    }
    return false;
}

static int name_compare(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

void names_sort(names *list)
{
    if (list->count == 0) {
        return;
    }
    qsort(list->at, list->count, sizeof *list->at, name_compare);

    size_t kept = 1;
    for (size_t i = 1; i < list->count; i++) {
        if (strcmp(list->at[i], list->at[kept - 1]) == 0) {
            free(list->at[i]);
        } else {
            list->at[kept++] = list->at[i];
        }
    }
    list->count = kept;
}

bool names_search(const names *list, const char *name)
{
    return list->count > 0 &&
           bsearch(&name, list->at, list->count, sizeof *list->at, name_compare) != NULL;
}
