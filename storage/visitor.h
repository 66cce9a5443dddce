/*
 * What a caller does to items while a source moves their bytes.
 *
 * The source drives, because only it knows how to go fast: many transfers at once, one statement
 * for a page of rows, one sync for many files. All callbacks come on the thread that called
 * source_visit, though those of several items may be interleaved.
 *
 * From look and feed, ST_CORRUPT fails that item alone, with the message as its problem. Any other
 * failure, from any callback, ends the whole visit with that status.
 */
#pragma once

#include "storage/item.h"

enum {
    ITEM_HEAD_SIZE = 64
};

typedef enum {
    PLAN_LEAVE,
    PLAN_READ,    /* feed it all; what is written to out is dropped */
    PLAN_REPLACE, /* feed it all; what is written to out replaces it, if it is unchanged */
    PLAN_DELETE,
} plan_action;

typedef struct {
    plan_action action;

    /* For PLAN_REPLACE: the exact size to come, and the new key's id as text, lent for the visit.
     */
    uint64_t new_size;
    const char *key_id;

    /* The visitor's own, for PLAN_READ and PLAN_REPLACE; handed back to feed and release. */
    void *stream;

    /*
     * For PLAN_REPLACE, where the source keeps_attributes: those that change along with the bytes,
     * lent by the stream. With needs_rehearsal they are not known yet: the source feeds the whole
     * item and drops the result, gets them from rewind, and feeds the same bytes again.
     */
    attribute_list attributes;
    bool needs_rehearsal;
} item_plan;

typedef struct {
    /*
     * Decides from the item's first bytes (see head_size), or all of it if it is shorter. plan
     * starts zeroed. A source that has to read an item again calls this again; the last call
     * counts.
     */
    status (*look)(void *self, item *subject, span head, item_plan *plan, error *err);

    /*
     * Takes the whole item from its first byte, in pieces of any size. A replacement must not
     * become visible unless the call with last has returned ST_OK. An error from out comes back
     * unchanged.
     */
    status (*feed)(void *self, void *stream, span bytes, bool last, sink out, error *err);

    /* Called once for each stream that a successful look planned, however it ended. */
    void (*release)(void *self, void *stream);

    /*
     * Whether to go on. Cheap. A source asks while it waits, and always just before it commits,
     * after the write has become one that source_open_write would report.
     */
    status (*proceed)(void *self, error *err);

    void *self;

    /*
     * For a source that can read an item in two ways: whether head is ciphertext, sound or damaged,
     * or names one of the tenant's keys. It changes nothing. May be NULL, if anything could be.
     */
    status (*recognises)(void *self, const item *subject, span head, bool *is_known, error *err);

    /* No plan will be PLAN_READ or PLAN_REPLACE, so a source need fetch only heads. */
    bool heads_only;

    /* Writers are stopped, so a store that cannot compare-and-swap may be written anyway. */
    bool offline;

    /* How many bytes look needs, if more than ITEM_HEAD_SIZE. Never set along with heads_only. */
    size_t head_size;

    /* Ends a rehearsal. May be NULL, if no plan asks for one. */
    attribute_list (*rewind)(void *self, void *stream);
} visitor;

static inline size_t visitor_head_size(const visitor *guest)
{
    return MAX_OF(guest->head_size, (size_t)ITEM_HEAD_SIZE);
}
