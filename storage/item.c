#include "storage/item.h"

#include <string.h>

struct item_keepsake {
    void *thing;
    void (*release)(void *thing);
    item_keepsake *next;
};

void item_list_clear(item_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        free(list->at[i].tenant);
        free(list->at[i].problem);
    }
    while (list->keepsakes != NULL) {
        item_keepsake *kept = list->keepsakes;
        list->keepsakes = kept->next;
        kept->release(kept->thing);
        free(kept);
    }
    free(list->at);
    *list = (item_list){0};
}

item *item_list_add(item_list *list, const char *tenant, const char *name, span position,
                    uint64_t size)
{
    /* One allocation, which starts with the tenant, holds all three. */
    char *block = memory_new(strlen(tenant) + strlen(name) + position.size + 3, 1);
    char *name_copy = stpcpy(block, tenant) + 1;
    char *position_copy = stpcpy(name_copy, name) + 1;
    if (position.size > 0) {
        memcpy(position_copy, position.data, position.size);
    }

    list->at = memory_grow(list->at, list->count, &list->capacity, sizeof *list->at);
    item *added = &list->at[list->count++];
    *added = (item){
        .tenant = block,
        .name = name_copy,
        .position = span_of(position_copy, position.size),
        .size = size,
    };
    return added;
}

void item_list_keep(item_list *list, void *thing, void (*release)(void *thing))
{
    item_keepsake *kept = memory_new(1, sizeof *kept);
    *kept = (item_keepsake){thing, release, list->keepsakes};
    list->keepsakes = kept;
}

void item_fail(item *subject, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    char *problem = string_vformat(format, args);
    va_end(args);

    free(subject->problem);
    subject->problem = problem;
    subject->outcome = ITEM_FAILED;
}

size_t items_count_outcome(const item *items, size_t count, item_outcome outcome)
{
    size_t found = 0;
    for (size_t i = 0; i < count; i++) {
        found += items[i].outcome == outcome;
    }
    return found;
}
