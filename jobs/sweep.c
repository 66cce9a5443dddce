#include "jobs/sweep.h"

#include "base/clock.h"
#include "jobs/page.h"
#include "jobs/sweep_visitor.h"

enum {
    CONFLICT_ROUNDS = 10,

    /* Under a cap, a visit covers this part of a second, so no transfer sits open and waiting. */
    SLICES_PER_SECOND = 10,
};

#define CAPPED_TURN_US SECOND_US

/* Reads again whatever the application wrote meanwhile. */
static status visit_until_settled(task *work, source *store, item *items, size_t count,
                                  const visitor *guest, error *err)
{
    for (unsigned round = 1; round <= CONFLICT_ROUNDS; round++) {
        PASS(source_visit(store, items, count, guest, err));
        const size_t conflicts = items_count_outcome(items, count, ITEM_CONFLICT);
        if (conflicts == 0) {
            return ST_OK;
        }
        work->sum.counts.conflicts += (int64_t)conflicts;
        PASS(task_sleep(work, clock_backoff_us(round, 2 * MILLISECOND_US, SECOND_US), err));
    }
    for (size_t i = 0; i < count; i++) {
        if (items[i].outcome == ITEM_CONFLICT) {
            item_fail(&items[i], "was changed or locked by someone else on each of %d tries",
                      CONFLICT_ROUNDS);
        }
    }
    return ST_OK;
}

static void tally_failure(tally *sum, const char *source_name, const item *subject,
                          const finding *found)
{
    AUTO(char) problem = subject->note != NULL
                             ? string_format("%s: %s", subject->note, subject->problem)
                             : string_copy(subject->problem);
    tally_fail(sum, source_name, subject->tenant, subject->name, problem);

    /* After any other failure, nobody knows what the item holds now. */
    const bool is_known = found->action == SWEEP_REPORT;
    tally_count(sum, source_name, subject->tenant, is_known ? found->from : NULL,
                is_known ? CENSUS_PLAINTEXT : CENSUS_UNREADABLE, subject->size);
}

static void tally_item(tally *sum, const char *source_name, const item *subject,
                       const finding *found)
{
    const int64_t size = (int64_t)subject->size;
    sum->done.items++;
    sum->done.bytes += size;
    sum->counts.bytes_seen += size;
    if (found->rival != NULL && subject->outcome != ITEM_GONE) {
        tally_count(sum, source_name, subject->tenant, found->rival, NULL, subject->size);
    }
    if (subject->outcome == ITEM_FAILED) {
        tally_failure(sum, source_name, subject, found);
        return;
    }

    sum->counts.seen++;
    if (subject->outcome == ITEM_GONE || found->action == SWEEP_SKIP) {
        sum->counts.skipped++;
    } else if (found->action == SWEEP_MENTION) {
        sum->counts.skipped++;
        tally_mention(sum, source_name, subject->name);
    } else if (found->action == SWEEP_REWRITE || found->action == SWEEP_DELETE) {
        sum->counts.rewritten++;
        sum->counts.bytes_rewritten += size;
    } else {
        sum->counts.current++;
    }

    if (subject->outcome == ITEM_REPLACED) {
        tally_count(sum, source_name, subject->tenant, found->to, NULL, found->new_size);
    } else if (subject->outcome == ITEM_LEFT && found->content != CONTENT_EMPTY) {
        tally_count(sum, source_name, subject->tenant, found->from, CENSUS_PLAINTEXT,
                    subject->size);
    }
}

static size_t count_finished(const item_list *items)
{
    size_t count = 0;
    while (count < items->count && items->at[count].outcome != ITEM_PENDING &&
           items->at[count].outcome != ITEM_CONFLICT) {
        count++;
    }
    while (!page_can_cut(items, count)) {
        count--;
    }
    return count;
}

static status visit_in_slices(task *work, source *store, item_list *items, sweep_visit *visit,
                              error *err)
{
    const int64_t turn_end_us = clock_steady_us() + CAPPED_TURN_US;
    for (size_t start = 0; start < items->count;) {
        const rate_caps caps = task_caps(work);
        const bool is_capped = caps.items > 0 || caps.bytes > 0;
        if (is_capped && start > 0 && clock_steady_us() > turn_end_us) {
            break;
        }
        const amount most = {
            caps.items > 0 ? caps.items / SLICES_PER_SECOND : INT64_MAX,
            caps.bytes > 0 ? caps.bytes / SLICES_PER_SECOND : INT64_MAX,
        };
        const size_t end = page_cut(items, start, most, NULL);
        const visitor guest = sweep_visit_guest(visit, !is_capped && end - start > 1);
        PASS(visit_until_settled(work, store, items->at + start, end - start, &guest, err));
        start = end;
    }
    return ST_OK;
}

status sweep_items(task *work, const sweeper *rules, source *store, item_list *items,
                   size_t *finished, error *err)
{
    *finished = 0;
    AUTO(sweep_visit) visit = NULL;
    PASS(sweep_visit_new(work, rules, store, items, &visit, err));

    const status result = visit_in_slices(work, store, items, visit, err);
    *finished = count_finished(items);
    for (size_t i = 0; i < *finished; i++) {
        tally_item(&work->sum, source_describe(store)->name, &items->at[i],
                   sweep_visit_finding(visit, i));
    }
    return result;
}
