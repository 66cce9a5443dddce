/* Pages of items, which may run across many tenants of one source. */
#pragma once

#include "jobs/shard.h"
#include "jobs/task.h"

typedef struct {
    source *store;
    const names *tenants; /* in order; those outside the range are passed over */
    const mark *from;
    const mark *to;
    source_range how; /* its limit and its flags */
} page_range;

/* Lists the first items of a range. *exhausted says whether those are all of them. */
status page_read(task *work, const page_range *range, item_list *items, bool *exhausted,
                 error *err);

/* Whether a range may end before that index: items that share a position stay together. */
bool page_can_cut(const item_list *items, size_t index);

/* Where a piece that begins at start ends, if it holds at most so much, or else as little as it
 * can. */
size_t page_cut(const item_list *items, size_t start, amount most, amount *taken);
