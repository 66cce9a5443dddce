/*
 * Small items of one tenant as whole values in memory, for a caller that keeps records of its own
 * in a source. Thread-safe.
 */
#pragma once

#include "storage/source.h"

typedef struct {
    source *store;
    const char *tenant;

    /* As a visitor's. proceed may be NULL. */
    status (*proceed)(void *self, error *err);
    void *self;
    bool offline;
} whole_call;

/* Appends all the tenant's items. Of how, only versions and tidy count. */
status whole_list(const whole_call *call, source_range how, item_list *items, error *err);

enum {
    WHOLE_HEADS = 0 /* as a limit: only the first ITEM_HEAD_SIZE bytes */
};

/*
 * These visit the pending items, and leave each with its outcome. An item that is larger than limit
 * fails. whole_swap replaces an item only if it holds exactly before; else it is ITEM_CONFLICT.
 */
status whole_read(const whole_call *call, item *items, size_t count, size_t limit, buf *contents,
                  error *err);
status whole_swap(const whole_call *call, item *items, size_t count, const span *before,
                  const span *after, error *err);
status whole_delete(const whole_call *call, item *items, size_t count, error *err);

/* ST_CORRUPT for the first item that failed, or else ST_RETRY for the first conflict. */
status whole_require(const item *items, size_t count, error *err);

/* Reads one item by name. ST_CORRUPT if it is there and cannot be read. */
status whole_get(const whole_call *call, const char *name, size_t limit, buf *content, bool *found,
                 error *err);

/* Create or overwrite, as source_write does. */
status whole_write(const whole_call *call, const char *const *item_names, const span *contents,
                   size_t count, error *err);
status whole_put(const whole_call *call, const char *name, span content, error *err);
