/*
 * Named text that is stored beside an item's bytes: an object's user metadata, by its lower-case
 * name without x-amz-meta-; or other columns of a value's row.
 */
#pragma once

#include <stddef.h>

typedef struct {
    const char *name;
    const char *value; /* NULL for a NULL; in a change, to remove it */
} attribute;

/* Borrows everything. */
typedef struct {
    const attribute *at;
    size_t count;
} attribute_list;

/* The one of exactly that name, or NULL. */
const attribute *attribute_find(attribute_list list, const char *name);

/* Its value; NULL if there is none. */
const char *attribute_value(attribute_list list, const char *name);
