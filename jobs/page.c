#include "jobs/page.h"

#include <string.h>

status page_read(task *work, const page_range *range, item_list *items, bool *exhausted, error *err)
{
    *exhausted = false;
    for (size_t i = 0; i < range->tenants->count; i++) {
        const char *tenant = range->tenants->at[i];
        const int order = strcmp(tenant, range->from->tenant);
        if (order < 0 || (order == 0 && !range->from->is_within)) {
            continue;
        }
        if (items->count >= range->how.limit) {
            return ST_OK;
        }

        source_range part = range->how;
        part.tenant = tenant;
        part.after = order == 0 ? mark_position(range->from) : NO_SPAN;
        part.until = text_equal(tenant, range->to->tenant) ? mark_position(range->to) : NO_SPAN;
        part.limit -= items->count;

        bool more = false;
        PASS(task_proceed(work, err));
        PASS(source_list(range->store, &part, items, &more, err));
        if (more) {
            return ST_OK;
        }
    }
    *exhausted = true;
    return ST_OK;
}

bool page_can_cut(const item_list *items, size_t index)
{
    if (index == 0 || index == items->count) {
        return true;
    }
    const item *before = &items->at[index - 1];
    const item *after = &items->at[index];
    return !span_equal(before->position, after->position) ||
           strcmp(before->tenant, after->tenant) != 0;
}

size_t page_cut(const item_list *items, size_t start, amount most, amount *taken)
{
    amount piece = {0};
    size_t end = start;
    for (; end < items->count; end++) {
        const int64_t size = (int64_t)items->at[end].size;
        const bool is_full = piece.items >= most.items || size > most.bytes - piece.bytes;
        if (end > start && is_full && page_can_cut(items, end)) {
            break;
        }
        piece.items++;
        piece.bytes += size;
    }
    if (taken != NULL) {
        *taken = piece;
    }
    return end;
}
