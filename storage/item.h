/* An item is one stored value of one tenant: a file, an object version, or a column of a row. */
#pragma once

#include "base/buf.h"
#include "base/memory.h"
#include "storage/attribute.h"

typedef enum {
    ITEM_PENDING,  /* not visited, or the visit stopped first */
    ITEM_LEFT,     /* looked at or read, and unchanged */
    ITEM_REPLACED, /* durably */
    ITEM_DELETED,  /* durably */
    ITEM_GONE,     /* someone deleted it since it was listed */
    ITEM_CONFLICT, /* someone wrote it since it was read: visit it again */
    ITEM_FAILED,   /* unchanged; problem says why */
} item_outcome;

typedef struct {
    char *tenant;
    char *name; /* as put and get take it */

    /*
     * Its place in the tenant's listing, which only the driver can interpret and which stays good
     * after the item is gone. Items that share one are always listed together.
     */
    span position;

    /* As listed; a driver corrects it before each look. 0 for a NULL or a folder marker. */
    uint64_t size;

    /* Set by a driver before it shows the item, and lent until that look or its stream ends. */
    attribute_list attributes;

    /* Set on a kept earlier version, which can be read or deleted but not replaced. Static text. */
    const char *note;

    item_outcome outcome;
    char *problem;

    /* The driver's own: anything that it keeps in item_list_keep's care. */
    void *detail;
} item;

typedef struct item_keepsake item_keepsake;

/* Owns its items and all they point to. Start from {0}. */
typedef struct {
    item *at;
    size_t count;
    size_t capacity;
    item_keepsake *keepsakes;
} item_list;

void item_list_clear(item_list *list);

/* Appends a pending item, copying the arguments. The pointer is good until the next append. */
NEVER_NULL item *item_list_add(item_list *list, const char *tenant, const char *name, span position,
                               uint64_t size);

/* Has the list call release(thing) when it is cleared. */
void item_list_keep(item_list *list, void *thing, void (*release)(void *thing));

/* Marks an item ITEM_FAILED. The problem does not repeat its name. */
PRINTF_LIKE(2) void item_fail(item *subject, const char *format, ...);

size_t items_count_outcome(const item *items, size_t count, item_outcome outcome);
