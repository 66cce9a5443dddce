/* The contract: what a visit does while nobody else writes. */
#include <string.h>

#include "tests/storage/contract_cases.h"

typedef struct {
    guest_moment moment;
    const char *name;
    status result;
} fault;

static status inject(test_guest *guest, guest_moment moment, const item *subject, error *err)
{
    const fault *planned = guest->context;
    if (moment == planned->moment &&
        (subject == NULL || strcmp(subject->name, planned->name) == 0)) {
        return FAIL(err, planned->result, "the guest objects");
    }
    return ST_OK;
}

/* For items that site_fill made, after a visit that planned to replace them. */
static void check_outcomes_are_true(const site *at, const item_list *items)
{
    for (const item *next = items->at; next < items->at + items->count; next++) {
        const bool is_old = site_holds_text(at, next->tenant, next->name, next->name);
        const bool is_new =
            site_holds_replaced(at, next->tenant, next->name, span_of_text(next->name));
        if (next->outcome == ITEM_PENDING) {
            CHECK(is_old || is_new);
        } else {
            CHECK(next->outcome == ITEM_REPLACED ? is_new : is_old);
        }
    }
}

static void visit_one_size(const site *at, size_t size, plan_action action, bool heads_only)
{
    SCOPED(buf) content = {0};
    test_bytes(size, size, &content);
    at->fixture->put(at->app, "acme", "item-0000", buf_span(&content));

    SCOPED(item_list) items = {0};
    SCOPED(buf) heads = {0};
    SCOPED(buf) contents = {0};
    test_guest guest = {action, heads_only, .heads = &heads, .contents = &contents};
    REQUIRE_OK(site_sweep(at, "acme", &items, &guest));
    REQUIRE(items.count == 1 && guest.looks > 0);

    CHECK_NUMBER(items.at[0].size, size);
    CHECK(span_starts_with(buf_span(&heads), span_of(content.data, MIN_OF(size, ITEM_HEAD_SIZE))));
    CHECK(action == PLAN_LEAVE ? guest.streams == 0
                               : span_equal(buf_span(&contents), buf_span(&content)));
    if (action == PLAN_REPLACE) {
        CHECK_NUMBER(items.at[0].outcome, ITEM_REPLACED);
        CHECK(site_holds_replaced(at, "acme", "item-0000", buf_span(&content)));
    } else {
        CHECK_NUMBER(items.at[0].outcome, ITEM_LEFT);
        CHECK(site_holds(at, "acme", "item-0000", buf_span(&content)));
    }
}

static void visit_all_sizes(const site *at, plan_action action, bool heads_only)
{
    const size_t sizes[] = {0, 1, 63, 64, 65, 32768, 65537, at->fixture->large_size};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        visit_one_size(at, sizes[i], action, heads_only);
    }
}

static void shows_heads(const site *at)
{
    visit_all_sizes(at, PLAN_LEAVE, true);
    visit_all_sizes(at, PLAN_LEAVE, false);
}

static void shows_longer_heads_if_asked(const site *at)
{
    SCOPED(buf) content = {0};
    SCOPED(buf) heads = {0};
    SCOPED(item_list) items = {0};
    test_bytes(1, 200000, &content);
    at->fixture->put(at->app, "acme", "item-0000", buf_span(&content));
    site_put(at, "acme", "item-0001", "short");

    test_guest guest = {PLAN_REPLACE, .head_size = 150000, .heads = &heads};
    REQUIRE_OK(site_sweep(at, "acme", &items, &guest));
    CHECK(memmem(heads.data, heads.size, content.data, guest.head_size) != NULL);
    CHECK(site_holds_replaced(at, "acme", "item-0000", buf_span(&content)));
}

static void reads_without_changing(const site *at)
{
    visit_all_sizes(at, PLAN_READ, false);
}

static void replaces_at_every_size(const site *at)
{
    visit_all_sizes(at, PLAN_REPLACE, false);
}

static void visits_several_tenants_at_once(const site *at)
{
    static const char *const TENANTS[] = {"beta", "acme", "acme2"};

    SCOPED(item_list) items = {0};
    for (size_t i = 0; i < COUNT_OF(TENANTS); i++) {
        for (size_t n = 0; n < 3; n++) {
            site_put(at, TENANTS[i], site_name(n).text, TENANTS[i]);
        }
        const source_range range = {TENANTS[i], .limit = 2, .will_visit = i != 1};
        CHECK_OK(site_list_range(at, range, &items));
    }
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(source_check_replace(at->store, false, ERR));
    CHECK_OK(site_visit(at, &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 9);
    for (const item *next = items.at; next < items.at + items.count; next++) {
        CHECK(site_holds_replaced(at, next->tenant, next->name, span_of_text(next->tenant)));
    }
}

static void visits_only_pending_and_conflicting_items(const site *at)
{
    site_fill(at, "acme", 7);
    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(source_check_replace(at->store, false, ERR));
    CHECK_OK(site_visit(at, &items, &guest));
    REQUIRE_OK(site_list(at, "acme", &items));
    REQUIRE(items.count == 7);

    for (size_t i = 0; i < items.count; i++) {
        items.at[i].outcome = (item_outcome)i;
    }
    CHECK_OK(site_visit(at, &items, &guest));
    for (size_t i = 0; i < items.count; i++) {
        const char *name = items.at[i].name;
        if (i == ITEM_PENDING || i == ITEM_CONFLICT) {
            CHECK_NUMBER(items.at[i].outcome, ITEM_REPLACED);
            CHECK(site_holds_replaced(at, "acme", name, span_of_text(name)));
        } else {
            CHECK_NUMBER(items.at[i].outcome, i);
            CHECK(site_holds_text(at, "acme", name, name));
        }
    }
}

static void damage_fails_one_item(const site *at, guest_moment moment, size_t size)
{
    SCOPED(buf) damaged = {0};
    test_bytes(1, size, &damaged);
    site_fill(at, "acme", 3);
    at->fixture->put(at->app, "acme", "item-0001", buf_span(&damaged));

    SCOPED(item_list) items = {0};
    fault planned = {moment, "item-0001", ST_CORRUPT};
    test_guest guest = {.action = PLAN_REPLACE, .hook = inject, .context = &planned};
    REQUIRE_OK(site_sweep(at, "acme", &items, &guest));

    const item *failed = items_named(&items, "item-0001");
    CHECK_NUMBER(failed->outcome, ITEM_FAILED);
    CHECK_TEXT(failed->problem, "the guest objects");
    CHECK(site_holds(at, "acme", "item-0001", buf_span(&damaged)));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 2);
    CHECK(site_holds_replaced(at, "acme", "item-0000", span_of_text("item-0000")));
    CHECK(site_holds_replaced(at, "acme", "item-0002", span_of_text("item-0002")));

    open_write oldest;
    CHECK_OK(source_open_write(at->store, "acme", &oldest, ERR));
    CHECK(!oldest.found);
}

static void damage_is_left_and_the_rest_go_on(const site *at)
{
    damage_fails_one_item(at, MOMENT_LOOK, 100);
    damage_fails_one_item(at, MOMENT_LAST_PIECE, 100);
    damage_fails_one_item(at, MOMENT_LAST_PIECE, at->fixture->large_size);
}

static void other_failures_end_the_visit(const site *at)
{
    static const status RESULTS[] = {ST_FAILED, ST_RETRY, ST_NOT_FOUND, ST_CONFLICT, ST_STOPPED};

    for (size_t i = 0; i < 2 * COUNT_OF(RESULTS); i++) {
        site_fill(at, "acme", 4);
        SCOPED(item_list) items = {0};
        fault planned = {i % 2 ? MOMENT_LOOK : MOMENT_LAST_PIECE, "item-0002", RESULTS[i / 2]};
        test_guest guest = {.action = PLAN_REPLACE, .hook = inject, .context = &planned};
        CHECK_FAILS(site_sweep(at, "acme", &items, &guest), planned.result, "the guest objects");
        CHECK(strstr(ERR->message, "tested") != NULL);
        CHECK_NUMBER(items_named(&items, "item-0002")->outcome, ITEM_PENDING);
        CHECK(site_holds_text(at, "acme", "item-0002", "item-0002"));
        check_outcomes_are_true(at, &items);
    }
}

static status refuse_once_all_is_known(test_guest *guest, guest_moment moment, const item *subject,
                                       error *err)
{
    (void)subject;
    const size_t done = guest->action == PLAN_DELETE ? guest->looks : guest->completed;
    return moment == MOMENT_PROCEED && done > 0 ? FAIL(err, ST_STOPPED, "lease lost") : ST_OK;
}

static void nothing_commits_unless_it_may_proceed(const site *at)
{
    site_fill(at, "acme", 3);
    for (size_t i = 0; i < 4; i++) {
        SCOPED(item_list) items = {0};
        test_guest guest = {i % 2 ? PLAN_DELETE : PLAN_REPLACE, .hook = refuse_once_all_is_known};
        CHECK_OK(source_check_replace(at->store, false, ERR));
        CHECK_OK(i < 2 ? site_list(at, "acme", &items)
                       : source_find(at->store, "acme", "item-0001", &items, ERR));
        CHECK_FAILS(site_visit(at, &items, &guest), ST_STOPPED, "lease lost");
        CHECK_NUMBER(items_with(&items, ITEM_PENDING), items.count);
        for (size_t n = 0; n < 3; n++) {
            CHECK(site_holds_text(at, "acme", site_name(n).text, site_name(n).text));
        }
    }
}

static status stop_after_some(test_guest *guest, guest_moment moment, const item *subject,
                              error *err)
{
    (void)subject;
    size_t *allowed = guest->context;
    if (moment != MOMENT_PROCEED) {
        return ST_OK;
    }
    if (*allowed == 0) {
        return FAIL(err, ST_STOPPED, "lease lost");
    }
    --*allowed;
    return ST_OK;
}

static void stopping_at_any_point_leaves_true_outcomes(const site *at)
{
    status result = ST_STOPPED;
    for (size_t asks = 0; result == ST_STOPPED; asks += 1 + asks / 12) {
        SCOPED(item_list) items = {0};
        site_fill(at, "acme", 2);
        site_fill(at, "beta", 2);
        REQUIRE_OK(source_check_replace(at->store, false, ERR));
        REQUIRE_OK(site_list(at, "acme", &items));
        REQUIRE_OK(site_list(at, "beta", &items));

        size_t allowed = asks;
        test_guest guest = {.action = PLAN_REPLACE, .hook = stop_after_some, .context = &allowed};
        result = site_visit(at, &items, &guest);
        CHECK(asks > 0 || result == ST_STOPPED);
        check_outcomes_are_true(at, &items);
    }
    CHECK_OK(result);
}

static void replacement_of_another_size_is_dropped(const site *at)
{
    site_fill(at, "acme", 1);
    for (int size_error = -1; size_error <= 1; size_error += 2) {
        SCOPED(item_list) items = {0};
        test_guest guest = {.action = PLAN_REPLACE, .size_error = size_error};
        const status result = site_sweep(at, "acme", &items, &guest);
        CHECK(result != ST_OK || items_with(&items, ITEM_FAILED) == 1);
        CHECK(site_holds_text(at, "acme", "item-0000", "item-0000"));
    }
}

static void deletes_what_is_planned(const site *at)
{
    site_fill(at, "acme2", 1);
    for (int heads_only = 0; heads_only < 2; heads_only++) {
        site_fill(at, "acme", 3);
        SCOPED(item_list) items = {0};
        test_guest guest = {PLAN_DELETE, .heads_only = heads_only};
        CHECK_OK(site_sweep(at, "acme", &items, &guest));
        CHECK_NUMBER(items_with(&items, ITEM_DELETED), 3);
        for (size_t i = 0; i < 3; i++) {
            CHECK(site_lacks(at, "acme", site_name(i).text));
        }
    }
    CHECK(site_holds_text(at, "acme2", "item-0000", "item-0000"));
}

const contract_case CONTRACT_VISIT_CASES[] = {
    CASE(shows_heads),
    CASE(shows_longer_heads_if_asked),
    CASE(reads_without_changing),
    CASE(replaces_at_every_size),
    CASE(visits_several_tenants_at_once),
    CASE(visits_only_pending_and_conflicting_items),
    CASE(damage_is_left_and_the_rest_go_on),
    CASE(other_failures_end_the_visit),
    CASE(nothing_commits_unless_it_may_proceed),
    CASE(stopping_at_any_point_leaves_true_outcomes),
    CASE(replacement_of_another_size_is_dropped),
    CASE(deletes_what_is_planned),
    {0},
};
