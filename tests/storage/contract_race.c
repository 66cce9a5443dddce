/* The contract: visits while the application, or another worker, writes too. */
#include <string.h>

#include "tests/storage/contract_cases.h"

enum {
    THREADS = 4,
    ITEMS = 24,
    REVISITS_MAX = 1000,
};

/* What the application does, once, when the visit has come to item-0001. */
typedef struct {
    const site *at;
    guest_moment moment;
    span content; /* absent to remove it */
    bool done;
} intrusion;

static status intrude(test_guest *guest, guest_moment moment, const item *subject, error *err)
{
    (void)err;
    intrusion *plan = guest->context;
    if (plan->done || moment != plan->moment || strcmp(subject->name, "item-0001") != 0) {
        return ST_OK;
    }
    plan->done = true;
    if (plan->content.data != NULL) {
        plan->at->fixture->put(plan->at->app, "acme", subject->name, plan->content);
    } else {
        plan->at->fixture->remove(plan->at->app, "acme", subject->name);
    }
    return ST_OK;
}

static void race_with_write(const site *at, size_t old_size, size_t new_size)
{
    SCOPED(buf) old = {0};
    SCOPED(buf) theirs = {0};
    test_bytes(1, old_size, &old);
    test_bytes(2, new_size, &theirs);
    site_fill(at, "acme", 3);
    at->fixture->put(at->app, "acme", "item-0001", buf_span(&old));

    SCOPED(item_list) items = {0};
    intrusion plan = {at, MOMENT_LAST_PIECE, buf_span(&theirs), false};
    test_guest guest = {.action = PLAN_REPLACE, .hook = intrude, .context = &plan};
    REQUIRE_OK(site_sweep(at, "acme", &items, &guest));
    CHECK_NUMBER(items_named(&items, "item-0001")->outcome, ITEM_CONFLICT);
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 2);
    CHECK(site_holds(at, "acme", "item-0001", buf_span(&theirs)));

    CHECK_OK(site_visit(at, &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 3);
    CHECK_NUMBER(items_named(&items, "item-0001")->size, new_size);
    CHECK(site_holds_replaced(at, "acme", "item-0001", buf_span(&theirs)));
    CHECK(site_holds_replaced(at, "acme", "item-0002", span_of_text("item-0002")));
}

static void applications_write_wins(const site *at)
{
    race_with_write(at, 100, 100);
    race_with_write(at, 100, 7);
    race_with_write(at, at->fixture->large_size, 100);
}

static void write_after_listing_is_not_lost(const site *at)
{
    site_fill(at, "acme", 1);
    SCOPED(item_list) items = {0};
    REQUIRE_OK(source_check_replace(at->store, false, ERR));
    REQUIRE_OK(site_list(at, "acme", &items));
    site_put(at, "acme", "item-0000", "something longer");

    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_visit(at, &items, &guest));
    CHECK_OK(site_visit(at, &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 1);
    CHECK(site_holds_replaced(at, "acme", "item-0000", span_of_text("something longer")));
}

static void deleted_stays_deleted(const site *at)
{
    const size_t sizes[] = {100, at->fixture->large_size};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        SCOPED(buf) old = {0};
        test_bytes(1, sizes[i], &old);
        site_fill(at, "acme", 3);
        at->fixture->put(at->app, "acme", "item-0001", buf_span(&old));

        SCOPED(item_list) items = {0};
        REQUIRE_OK(source_check_replace(at->store, false, ERR));
        REQUIRE_OK(site_list(at, "acme", &items));
        at->fixture->remove(at->app, "acme", "item-0002");

        /* A store may know at first only that something has changed. */
        intrusion plan = {at, MOMENT_LAST_PIECE, NO_SPAN, false};
        test_guest guest = {.action = PLAN_REPLACE, .hook = intrude, .context = &plan};
        CHECK_OK(site_visit(at, &items, &guest));
        CHECK_OK(site_visit(at, &items, &guest));
        CHECK_NUMBER(items_named(&items, "item-0000")->outcome, ITEM_REPLACED);
        CHECK_NUMBER(items_with(&items, ITEM_GONE), 2);
        CHECK(site_lacks(at, "acme", "item-0001") && site_lacks(at, "acme", "item-0002"));
    }
}

typedef struct {
    const site *at;
    size_t number;
    buf marker;
} runner;

static void run_threads(const site *at, void *(*work)(void *), runner *runners)
{
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        runners[i] = (runner){.at = at, .number = i};
        CHECK_NUMBER(pthread_create(&threads[i], NULL, work, &runners[i]), 0);
    }
    for (size_t i = 0; i < THREADS; i++) {
        pthread_join(threads[i], NULL);
    }
}

static void *replace_each_once(void *self)
{
    const runner *me = self;
    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_sweep(me->at, "acme", &items, &guest));
    for (int i = 0; i < REVISITS_MAX && items_with(&items, ITEM_CONFLICT) > 0; i++) {
        CHECK_OK(site_visit(me->at, &items, &guest));
    }
    CHECK_NUMBER(items.count, ITEMS);
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), ITEMS);
    return NULL;
}

/* Each replacement wraps the content, so one that was lost or made twice shows. */
static void rival_visits_lose_no_replacement(const site *at)
{
    runner runners[THREADS];
    site_fill(at, "acme", ITEMS);
    run_threads(at, replace_each_once, runners);

    for (size_t i = 0; i < ITEMS; i++) {
        SCOPED(buf) wanted = {0};
        buf_append_text(&wanted, site_name(i).text);
        for (size_t n = 0; n < THREADS; n++) {
            SCOPED(buf) inner = wanted;
            wanted = (buf){0};
            test_guest_replacement(buf_span(&inner), &wanted);
        }
        CHECK(site_holds(at, "acme", site_name(i).text, buf_span(&wanted)));
    }
}

static void *mark_and_write(void *self)
{
    runner *me = self;
    CHECK_OK(source_marker(me->at->store, true, &me->marker, ERR));
    for (size_t i = me->number; i < ITEMS; i += THREADS) {
        const label name = site_name(i);
        CHECK_OK(site_write(me->at, "acme", name.text, span_of_text(name.text)));
    }
    return NULL;
}

static void threads_start_on_an_empty_place_together(const site *at)
{
    runner runners[THREADS];
    run_threads(at, mark_and_write, runners);

    SCOPED(buf) marker = {0};
    CHECK_OK(source_marker(at->store, false, &marker, ERR));
    for (size_t i = 0; i < THREADS; i++) {
        CHECK_TEXT(buf_text(&runners[i].marker), buf_text(&marker));
        buf_clear(&runners[i].marker);
    }
    for (size_t i = 0; i < ITEMS; i++) {
        CHECK(site_holds_text(at, "acme", site_name(i).text, site_name(i).text));
    }
}

const contract_case CONTRACT_RACE_CASES[] = {
    CASE(applications_write_wins),
    CASE(write_after_listing_is_not_lost),
    CASE(deleted_stays_deleted),
    CASE(rival_visits_lose_no_replacement),
    CASE(threads_start_on_an_empty_place_together),
    {0},
};
