#include "jobs/roles.h"

#include <string.h>

#include "base/clock.h"
#include "base/crash.h"
#include "base/secret.h"
#include "jobs/page.h"
#include "jobs/sources.h"
#include "jobs/sweep.h"

enum {
    BATCHES_PER_TURN = 32,
    PAGES_PER_LISTING = 4,
    FEWEST_SHARES = 4,
    SMALLEST_PIECE_ITEMS = 64,
    LARGEST_PIECE_BYTES = 64 << 20,
};

#define LISTING_TURN_US (100 * MILLISECOND_US)

/* The step's tenants in what is left of the shard; at least limit of them, if there are so many. */
static status read_tenants(const checkpoint *point, size_t limit, names *tenants, error *err)
{
    const shard *part = point->part;

    /* No name holds a control character, so this is the first that can follow the tenant. */
    AUTO(char) from = string_format("%s%s", part->from.tenant, part->from.is_within ? "" : "\x01");
    const tenant_query range = {.from = from, .until = part->to.tenant, .limit = limit};
    tenant_pager *pager = point->step->tenants != NULL ? point->step->tenants : task_tenants;
    return pager(point->work, &range, tenants, err);
}

static void add_batch(checkpoint *point, const mark *to, size_t tenant_count)
{
    if (point->step->sweep == NULL) {
        point->offspring.role = ROLE_WORK;
        shard_batch_add(&point->offspring, NULL, &point->part->from, to);
        point->work->sum.planned.items += (int64_t)tenant_count;
        return;
    }
    point->offspring.role = ROLE_LIST;
    const char *name = NULL;
    json_t *location = NULL;
    json_object_foreach (sweep_sources(point->work), name, location) {
        shard_batch_add(&point->offspring, name, &point->part->from, to);
    }
}

static status cut_tenants(checkpoint *point, error *err)
{
    const size_t limit = (size_t)TENANTS_PER_BATCH * BATCHES_PER_TURN;
    SCOPED(names) tenants = {0};
    PASS(read_tenants(point, limit, &tenants, err));

    for (size_t start = 0; start < tenants.count; start += TENANTS_PER_BATCH) {
        const size_t count = MIN_OF(tenants.count - start, TENANTS_PER_BATCH);
        SCOPED(mark) to = {0};
        mark_set(&to, tenants.at[start + count - 1], NO_SPAN);
        add_batch(point, &to, count);
        mark_set(&point->part->from, to.tenant, NO_SPAN);
    }
    point->is_exhausted = tenants.count < limit;
    return ST_OK;
}

static bool may_be_one_tenants(status result)
{
    return result == ST_CORRUPT || result == ST_NOT_FOUND || result == ST_REFUSED;
}

/* After a batch has failed. If the root is at fault, so that all would fail, the job does instead.
 */
static status run_singly(task *work, const job_step *step, const names *tenants, error *err)
{
    PASS(work->space->ring->check_root(work->space->ring, NULL, err));
    for (size_t i = 0; i < tenants->count; i++) {
        SCOPED(names) one = {0};
        names_add(&one, tenants->at[i]);
        status result = task_proceed(work, err);
        result = result == ST_OK ? step->each(work, &one, err) : result;
        if (may_be_one_tenants(result)) {
            tally_fail(&work->sum, "keys", tenants->at[i], step->name, err->message);
        } else if (result != ST_OK) {
            tally_clear(&work->sum);
            return result;
        }
    }
    return ST_OK;
}

static status run_batch(checkpoint *point, error *err)
{
    SCOPED(names) tenants = {0};
    PASS(read_tenants(point, 0, &tenants, err));
    const job_step *step = point->step;
    status result = tenants.count > 0 ? step->each(point->work, &tenants, err) : ST_OK;
    if (step->isolates && point->work->record->tenant_count != 1 && may_be_one_tenants(result)) {
        result = run_singly(point->work, step, &tenants, err);
    }
    PASS(result);
    point->work->sum.done.items += (int64_t)tenants.count;
    point->is_exhausted = true;
    return ST_OK;
}

/* A shard that was abandoned is listed afresh, so that what its holder left behind is seen. */
static status choose_scan(const checkpoint *point, uint64_t *scan, error *err)
{
    if (point->part->abandoned) {
        return random_fill(scan, sizeof *scan, err);
    }
    *scan = (uint64_t)point->work->record->created_us << 12 ^ (uint64_t)point->part->job_id << 40 ^
            (uint64_t)point->part->round;
    return ST_OK;
}

/* The marker is checked on both sides, since an unmounted folder lists as empty. */
static status read_page(const checkpoint *point, source *store, item_list *items, bool *exhausted,
                        error *err)
{
    const sweeper *rules = point->step->sweep;
    const size_t page_items = source_describe(store)->page_items;
    const bool will_visit = point->part->role == ROLE_WORK;

    SCOPED(names) tenants = {0};
    page_range range = {store, &tenants, &point->part->from, &point->part->to, {0}};
    range.how = (source_range){
        /* A piece gets room to spare, so that one that has not grown is seen to be whole. */
        .limit = will_visit ? page_items + SMALLEST_PIECE_ITEMS : page_items * PAGES_PER_LISTING,
        .versions = rules->sees_versions,
        .will_visit = will_visit && rules->reads_content,
        .tidy = !rules->is_read_only,
    };
    PASS(choose_scan(point, &range.how.scan, err));
    PASS(read_tenants(point, 0, &tenants, err));

    PASS(sources_attach(point->work->space, store, ATTACH_LOOK, err));
    PASS(page_read(point->work, &range, items, exhausted, err));
    return sources_attach(point->work->space, store, ATTACH_LOOK, err);
}

/* How many items each of all the workers' threads would get of so many, within a piece's bounds. */
static int64_t share_of(const shard *part, int64_t item_count, size_t page_items)
{
    const int64_t share = item_count / MAX_OF(part->fleet_threads, FEWEST_SHARES);
    return MIN_OF(MAX_OF(share, SMALLEST_PIECE_ITEMS), (int64_t)page_items);
}

/* Hands on the items from start, as a shard of their own, and returns where they end. */
static size_t cut_piece(checkpoint *point, const item_list *items, size_t start, int64_t most_items,
                        bool is_last, amount *taken)
{
    shard *part = point->part;
    const size_t end = page_cut(items, start, (amount){most_items, LARGEST_PIECE_BYTES}, taken);
    SCOPED(mark) to = {0};
    mark_set(&to, items->at[end - 1].tenant, items->at[end - 1].position);

    point->offspring.role = ROLE_WORK;
    shard_batch_add(&point->offspring, part->source, &part->from,
                    is_last && end == items->count ? &part->to : &to);
    mark_set(&part->from, to.tenant, mark_position(&to));
    return end;
}

/* Pieces start small and grow with the job, so that a small job, too, spreads over the pool. */
static void cut_page(checkpoint *point, size_t page_items, const item_list *items, bool is_last)
{
    amount *planned = &point->work->sum.planned;
    for (size_t start = 0; start < items->count;) {
        const int64_t so_far = point->work->record->planned.items + planned->items;
        amount piece;
        start = cut_piece(point, items, start, share_of(point->part, so_far, page_items), is_last,
                          &piece);
        planned->items += piece.items;
        planned->bytes += piece.bytes;
    }
}

/* They shrink again towards the end, or most threads would wait for the few with a whole page. */
static bool cut_if_last_but_large(checkpoint *point, size_t page_items, const item_list *items)
{
    const job *record = point->work->record;
    const int64_t left = record->planned.items - record->done.items;
    const int64_t most = share_of(point->part, left / 2, page_items);
    if (!record->is_planned || (int64_t)items->count <= 2 * most) {
        return false;
    }
    /* Items that share a position cannot be parted, and handing on all of them would never end. */
    if (page_cut(items, 0, (amount){most, LARGEST_PIECE_BYTES}, NULL) == items->count) {
        return false;
    }
    for (size_t start = 0; start < items->count;) {
        start = cut_piece(point, items, start, most, true, NULL);
    }
    return true;
}

static status cut_items(checkpoint *point, source *store, error *err)
{
    const int64_t turn_end_us = clock_steady_us() + LISTING_TURN_US;
    do {
        SCOPED(item_list) items = {0};
        bool exhausted = false;
        PASS(read_page(point, store, &items, &exhausted, err));
        cut_page(point, source_describe(store)->page_items, &items, exhausted);
        point->is_exhausted = exhausted;
    } while (!point->is_exhausted && clock_steady_us() < turn_end_us);
    return ST_OK;
}

static status run_page(checkpoint *point, source *store, error *err)
{
    SCOPED(item_list) items = {0};
    bool exhausted = false;
    PASS(read_page(point, store, &items, &exhausted, err));

    if (exhausted && cut_if_last_but_large(point, source_describe(store)->page_items, &items)) {
        point->is_exhausted = true;
        return ST_OK;
    }
    if (SABOTAGED("work-before-checkpoint")) {
        point->is_exhausted = exhausted;
        PASS(checkpoint_save(point, &(checkpoint_effect){0}, err));
    }

    size_t finished = 0;
    const status result =
        sweep_items(point->work, point->step->sweep, store, &items, &finished, err);

    /* Items that seemed to be deleted may only have been unmounted. Then none of this counts. */
    error cause = {0};
    const status attached = sources_attach(point->work->space, store, ATTACH_LOOK, &cause);
    if (attached != ST_OK) {
        tally_clear(&point->work->sum);
        *err = cause;
        return attached;
    }
    if (finished > 0) {
        const item *last = &items.at[finished - 1];
        mark_set(&point->part->from, last->tenant, last->position);
    }
    point->is_exhausted = exhausted && finished == items.count;
    return result;
}

status role_run(checkpoint *point, error *err)
{
    const job_step *step = point->step;
    if (step->once != NULL) {
        point->is_exhausted = true;
        return step->once(point->work, err);
    }
    if (point->part->role == ROLE_START) {
        return cut_tenants(point, err);
    }
    if (step->each != NULL) {
        return run_batch(point, err);
    }
    source *store = NULL;
    PASS(sweep_source(point->work, point->part->source, &store, err));

    /* Another process may have prepared the sweep. */
    PASS(step->sweep->is_read_only ? ST_OK : source_check_listing(store, err));
    return point->part->role == ROLE_LIST ? cut_items(point, store, err)
                                          : run_page(point, store, err);
}
