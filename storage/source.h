/*
 * A source is a place that holds tenants' items. It moves bytes and knows nothing of keys.
 *
 * Every call is thread-safe. A call fails as a whole only for what concerns the whole source, with
 * ST_RETRY if that may pass; what concerns one item is that item's outcome. Errors name the source.
 */
#pragma once

#include "base/names.h"
#include "base/settings.h"
#include "storage/visitor.h"

typedef struct source source;

typedef struct {
    const char *name;
    const char *type;

    /* Where the config says it is, without credentials. A change means other items. */
    const char *location;

    const char *key_name; /* the key that new items are encrypted under */
    bool allows_plaintext;
    bool keeps_attributes; /* it can write them along with an item */

    const char *noun;  /* what to call an item: "file", "object", "value" */
    size_t page_items; /* how many items are worth one checkpoint */

    bool shares_open_writes; /* source_open_write gives every tenant the same answer */
} source_info;

/* Checks the settings, which must outlive the source, and touches nothing yet. */
status source_open(const settings *section, source **out, error *err);

/* A source that no [source] section describes. It takes self; info's text must outlive it. */
typedef struct source_driver source_driver;
NEVER_NULL source *source_of(const source_driver *driver, void *self, const source_info *info);

void source_free(source *store);
DEFINE_AUTO(source, source_free)

const source_info *source_describe(const source *store);

/*
 * Appends the printable text that tells this place from any other, such as an empty mount point.
 * ST_NOT_FOUND if it has none and create is false.
 */
status source_marker(source *store, bool create, buf *marker, error *err);

/* Checks that items can be replaced safely. ST_REFUSED if there is no compare-and-swap. */
status source_check_replace(source *store, bool offline, error *err);

/*
 * Checks that listings leave nothing out, and adapts them if need be. ST_REFUSED if they could. A
 * listing counts as proof only after this. It may write scratch items, until it has once succeeded.
 */
status source_check_listing(source *store, error *err);

typedef struct {
    const char *tenant;
    span after; /* a position, left out; absent for the start */
    span until; /* a position, included; absent for the end */
    size_t limit;

    bool versions;   /* kept earlier versions too */
    bool will_visit; /* so it may pay to fetch content now */
    bool tidy;       /* remove what crashed writers left on the way */

    /*
     * Listings with the same scan, unless it is 0, may be answered from what an earlier one of them
     * saw. An item that has existed since the first of them is never missed.
     */
    uint64_t scan;
} source_range;

/*
 * Appends a range's first items, in order: about limit of them at most. *more is false only if the
 * range is exhausted, and true only if something was appended. A part that cannot be listed, or
 * something that is no item and might hide some, is appended as ITEM_FAILED.
 */
status source_list(source *store, const source_range *range, item_list *items, bool *more,
                   error *err);

/*
 * Appends the tenants that have a folder of their own, which may be empty, and sorts the list.
 * ST_USAGE for a source that does not keep its tenants in folders.
 */
status source_tenants(source *store, names *tenants, error *err);

/* Appends the item of that name. If there is none, ST_NOT_FOUND now or ITEM_GONE on the visit. */
status source_find(source *store, const char *tenant, const char *name, item_list *items,
                   error *err);

/*
 * Visits those items, of any tenants, that are ITEM_PENDING or ITEM_CONFLICT; the latter are read
 * afresh. After ST_OK none is pending. Whatever is returned, each outcome is true and durable, and
 * an item that is still pending is whole: either as it was, or replaced.
 */
status source_visit(source *store, item *items, size_t count, const visitor *guest, error *err);

#define SIZE_UNKNOWN UINT64_MAX

typedef struct {
    const char *name;
    uint64_t size; /* what content is expected to give, or SIZE_UNKNOWN; only a hint */
    reader content;
} new_item;

typedef struct {
    const char *tenant;
    const char *key_id;
    const new_item *items;
    size_t count;

    /* As a visitor's proceed, but called only just before a commit, so it need not be cheap. */
    status (*proceed)(void *self, error *err);
    void *self;

    attribute_list attributes; /* for each of the items, where the source keeps_attributes */
} source_batch;

/* ST_USAGE if this source cannot hold an item of that name. Touches nothing. */
status source_check_name(const source *store, const char *tenant, const char *name, error *err);

/*
 * Creates or overwrites items, each whole or not at all, and durably. Contents are read once, one
 * after another. On failure the error names the item, and any of the others may have been written.
 */
status source_write(source *store, const source_batch *batch, error *err);

typedef struct {
    bool found;
    int64_t age_us; /* by the source's own clock, rounded up */
    char what[512]; /* such as "an upload of report.pdf" */
} open_write;

/* The oldest write that has begun, is not yet visible, and could still add an item to the tenant.
 */
status source_open_write(source *store, const char *tenant, open_write *oldest, error *err);

typedef enum {
    ENDING_ROTATION,
    ENDING_ENCRYPTION,
    ENDING_SWITCH, /* of a rotation that wrote a copy: the application uses that from now on */
} ending_kind;

typedef struct {
    ending_kind kind;
    const char *tenant;
    bool is_alone; /* else notes should be few, since a job keeps only its first */
    bool is_dry;   /* only say what would be done */

    status (*proceed)(void *self, error *err);
    void (*note)(void *self, const char *text); /* a line for the operator */
    void *self;
} source_ending;

/*
 * In a source whose items refer to one another, a replacement is durable after its visit but takes
 * effect only with source_finish. That comes once all of a tenant's items have been visited, and
 * may come again. ST_CORRUPT and ST_REFUSED concern that tenant alone.
 */
bool source_needs_finish(const source *store);
status source_finish(source *store, const source_ending *ending, error *err);

PRINTF_LIKE(2) void source_ending_note(const source_ending *ending, const char *format, ...);
