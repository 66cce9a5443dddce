/*
 * What a kind of source implements. Each slot has the contract of the function of that name in
 * source.h, which has already checked the tenant's name and adds the source's name to errors.
 */
#pragma once

#include "storage/source.h"

struct source_driver {
    const char *type;
    const char *const *keys; /* its settings, ending with NULL */

    /* Also fills in location, noun, page_items and keeps_attributes, which it owns. */
    status (*open)(const settings *section, source_info *info, void **self, error *err);
    void (*close)(void *self);

    status (*marker)(void *self, bool create, buf *marker, error *err);
    status (*check_replace)(void *self, bool offline, error *err);
    status (*check_listing)(void *self, error *err); /* NULL if its listings need no trial */
    status (*check_name)(const void *self, const char *tenant, const char *name, error *err);
    status (*list)(void *self, const source_range *range, item_list *items, bool *more, error *err);
    status (*find)(void *self, const char *tenant, const char *name, item_list *items, error *err);
    status (*visit)(void *self, item *items, size_t count, const visitor *guest, error *err);
    status (*write)(void *self, const source_batch *batch, error *err);
    status (*open_write)(void *self, const char *tenant, open_write *oldest, error *err);

    /* The rest may be NULL. */
    status (*tenants)(void *self, names *tenants, error *err);
    status (*finish)(void *self, const source_ending *ending, error *err);
};
