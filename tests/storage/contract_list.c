/* The contract: describing, marking, listing and finding. */
#include <string.h>

#include "tests/storage/contract_cases.h"

/* Whether part is the count items of whole that begin at first. */
static bool is_run_of(const item_list *part, const item_list *whole, size_t first, size_t count)
{
    bool same = CHECK_NUMBER(part->count, count) && first + count <= whole->count;
    for (size_t i = 0; same && i < count; i++) {
        same = CHECK_TEXT(part->at[i].name, whole->at[first + i].name) &&
               span_equal(part->at[i].position, whole->at[first + i].position);
    }
    return same;
}

static void describes_itself(const site *at)
{
    const source_info *info = source_describe(at->store);
    CHECK_TEXT(info->name, "tested");
    CHECK_TEXT(info->type, settings_get(at->section, "type", NULL));
    CHECK_TEXT(info->key_name, "default");
    CHECK(info->location[0] != '\0' && info->noun[0] != '\0' && info->page_items > 0);
    CHECK_OK(source_check_replace(at->store, false, ERR));
    CHECK_OK(source_check_replace(at->store, true, ERR));

    SCOPED(site) other = site_open(at->fixture);
    CHECK(strcmp(info->location, source_describe(other.store)->location) != 0);
}

static void marker_tells_places_apart(const site *at)
{
    SCOPED(buf) first = {0};
    if (!at->fixture->marker_is_derived) {
        CHECK_FAILS(source_marker(at->store, false, &first, ERR), ST_NOT_FOUND, "tested");
    }
    REQUIRE_OK(source_marker(at->store, true, &first, ERR));
    CHECK(first.size > 0 && text_is_printable(buf_span(&first)));

    AUTO(source) reopened = NULL;
    SCOPED(buf) twice = {0};
    REQUIRE_OK(source_open(at->section, &reopened, ERR));
    CHECK_OK(source_marker(reopened, false, &twice, ERR));
    CHECK_OK(source_marker(reopened, true, &twice, ERR));
    AUTO(char) wanted = string_format("%s%s", buf_text(&first), buf_text(&first));
    CHECK_TEXT(buf_text(&twice), wanted);
    CHECK_TEXT(source_describe(reopened)->location, source_describe(at->store)->location);

    SCOPED(site) other = site_open(at->fixture);
    SCOPED(buf) second = {0};
    CHECK_OK(source_marker(other.store, true, &second, ERR));
    CHECK(!span_equal(buf_span(&first), buf_span(&second)));
}

static void unknown_tenant_has_no_items(const site *at)
{
    SCOPED(buf) marker = {0};
    CHECK_OK(source_marker(at->store, true, &marker, ERR));
    site_fill(at, "acme", 1);

    SCOPED(item_list) items = {0};
    bool more = true;
    CHECK_OK(source_list(at->store, &(source_range){"nobody", .limit = 9}, &items, &more, ERR));
    CHECK(items.count == 0 && !more);
}

static void lists_pending_items_with_sizes(const site *at)
{
    site_put(at, "acme", "item-0001", "12345");
    site_put(at, "acme", "item-0002", "");

    for (int will_visit = 0; will_visit < 2; will_visit++) {
        SCOPED(item_list) items = {0};
        const source_range range = {"acme", .limit = 9, .will_visit = will_visit};
        REQUIRE_OK(site_list_range(at, range, &items));
        REQUIRE(items.count == 2);
        CHECK_NUMBER(items_with(&items, ITEM_PENDING), 2);
        CHECK_NUMBER(items_named(&items, "item-0001")->size, 5);
        CHECK_NUMBER(items_named(&items, "item-0002")->size, 0);
        CHECK_TEXT(items.at[0].tenant, "acme");
        CHECK(items.at[0].note == NULL && items.at[0].problem == NULL);
    }
}

static void pages_of_any_size_give_one_order(const site *at)
{
    static const size_t LIMITS[] = {1, 2, 7, 29, 30, 31};

    site_fill(at, "acme", 30);
    SCOPED(item_list) whole = {0};
    REQUIRE_OK(site_list(at, "acme", &whole));
    REQUIRE(whole.count == 30);
    for (size_t i = 0; i < whole.count; i++) {
        items_named(&whole, site_name(i).text);
    }
    for (size_t i = 0; i < COUNT_OF(LIMITS); i++) {
        SCOPED(item_list) paged = {0};
        const source_range range = {
            "acme", .limit = LIMITS[i], .will_visit = i % 2, .tidy = i % 3 == 0, .scan = i / 2,
        };
        CHECK_OK(site_list_range(at, range, &paged));
        CHECK(is_run_of(&paged, &whole, 0, 30));
    }
}

static void range_leaves_out_after_and_includes_until(const site *at)
{
    site_fill(at, "acme", 6);
    SCOPED(item_list) whole = {0};
    REQUIRE_OK(site_list(at, "acme", &whole));
    REQUIRE(whole.count == 6);

    for (size_t first = 0; first <= 6; first++) {
        for (size_t end = MAX_OF(first, 1); end <= 7; end++) {
            SCOPED(item_list) part = {0};
            const source_range range = {
                .tenant = "acme",
                .after = first > 0 ? whole.at[first - 1].position : NO_SPAN,
                .until = end < 7 ? whole.at[end - 1].position : NO_SPAN,
                .limit = 2,
                .scan = 7,
            };
            CHECK_OK(site_list_range(at, range, &part));
            CHECK(is_run_of(&part, &whole, first, MIN_OF(end, 6) - first));
        }
    }
}

static void positions_outlive_their_item_and_source(const site *at)
{
    site_fill(at, "acme", 8);
    SCOPED(item_list) whole = {0};
    REQUIRE_OK(site_list(at, "acme", &whole));
    REQUIRE(whole.count == 8);
    at->fixture->remove(at->app, "acme", whole.at[1].name);
    at->fixture->remove(at->app, "acme", whole.at[5].name);

    AUTO(source) reopened = NULL;
    REQUIRE_OK(source_open(at->section, &reopened, ERR));
    site later = *at;
    later.store = reopened;

    SCOPED(item_list) part = {0};
    const source_range range = {"acme", whole.at[1].position, whole.at[5].position, .limit = 2};
    CHECK_OK(site_list_range(&later, range, &part));
    CHECK(is_run_of(&part, &whole, 2, 3));
}

static void new_scan_sees_new_items(const site *at)
{
    for (size_t round = 0; round < 4; round++) {
        site_put(at, "acme", site_name(round).text, "x");
        SCOPED(item_list) items = {0};
        const source_range range = {"acme", .limit = 9, .scan = round < 2 ? 0 : round};
        CHECK_OK(site_list_range(at, range, &items));
        CHECK_NUMBER(items.count, round + 1);
    }
}

static void tenants_never_overlap(const site *at)
{
    static const char *const TENANTS[] = {
        "acme", "acme2", "acm", "Acme", "acme ", "a%", "a_me", "a'\"\\; --", "-5", "é+ü?#=&",
    };

    for (size_t i = 0; i < COUNT_OF(TENANTS); i++) {
        site_put(at, TENANTS[i], "item-0000", TENANTS[i]);
    }
    for (size_t i = 0; i < COUNT_OF(TENANTS); i++) {
        SCOPED(item_list) items = {0};
        test_guest guest = {.action = PLAN_REPLACE};
        CHECK_OK(site_sweep(at, TENANTS[i], &items, &guest));
        CHECK_NUMBER(items.count, 1);
    }
    for (size_t i = 0; i < COUNT_OF(TENANTS); i++) {
        CHECK(site_holds_replaced(at, TENANTS[i], "item-0000", span_of_text(TENANTS[i])));
    }
}

static void odd_names_are_themselves(const site *at)
{
    size_t count = 0;
    for (const char *const *name = at->fixture->odd_names; *name != NULL; name++, count++) {
        CHECK_OK(source_check_name(at->store, "acme", *name, ERR));
        site_put(at, "acme", *name, *name);
    }
    site_put(at, "other", "item-0000", "not acme's");

    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    REQUIRE_OK(source_check_replace(at->store, false, ERR));
    REQUIRE_OK(site_list_range(at, (source_range){"acme", .limit = 1}, &items));
    CHECK_NUMBER(items.count, count);
    CHECK_OK(site_visit(at, &items, &guest));

    for (const char *const *name = at->fixture->odd_names; *name != NULL; name++) {
        CHECK_NUMBER(items_named(&items, *name)->outcome, ITEM_REPLACED);
        CHECK(site_holds_replaced(at, "acme", *name, span_of_text(*name)));
        CHECK_OK(site_write(at, "acme", *name, span_of_text("written")));
        CHECK(site_holds_text(at, "acme", *name, "written"));

        SCOPED(item_list) found = {0};
        CHECK_OK(source_find(at->store, "acme", *name, &found, ERR));
        items_named(&found, *name);
    }
    CHECK(site_holds_text(at, "other", "item-0000", "not acme's"));
}

static void bad_names_are_refused(const site *at)
{
    SCOPED(item_list) items = {0};
    for (const char *const *name = at->fixture->bad_names; *name != NULL; name++) {
        CHECK_FAILS(source_check_name(at->store, "acme", *name, ERR), ST_USAGE, "tested");
        CHECK_FAILS(source_find(at->store, "acme", *name, &items, ERR), ST_USAGE, "tested");
        CHECK_FAILS(site_write(at, "acme", *name, span_of_text("x")), ST_USAGE, "tested");
    }
    CHECK_FAILS(site_write(at, "acme", "", span_of_text("x")), ST_USAGE, "empty");
    CHECK_FAILS(site_write(at, "..", "item-0000", span_of_text("x")), ST_USAGE, "tenant");
    CHECK_FAILS(site_list(at, "a/b", &items), ST_USAGE, "tenant");
    CHECK_OK(site_list(at, "acme", &items));
    CHECK_NUMBER(items.count, 0);
}

static void finds_one_item(const site *at)
{
    site_fill(at, "acme", 3);
    SCOPED(item_list) items = {0};
    SCOPED(buf) contents = {0};
    test_guest guest = {.action = PLAN_READ, .contents = &contents};
    REQUIRE_OK(source_find(at->store, "acme", "item-0001", &items, ERR));
    CHECK_NUMBER(items.count, 1);
    CHECK_OK(site_visit(at, &items, &guest));
    CHECK_TEXT(buf_text(&contents), "item-0001");
}

static void finds_nothing_that_is_not_there(const site *at)
{
    static const char *const MISSING[][2] = {
        {"acme", "item-0009"},
        {"acme", "item-000"},
        {"nobody", "item-0000"},
    };

    site_fill(at, "acme", 1);
    for (size_t i = 0; i < COUNT_OF(MISSING); i++) {
        SCOPED(item_list) items = {0};
        test_guest guest = {.action = PLAN_READ};
        if (source_find(at->store, MISSING[i][0], MISSING[i][1], &items, ERR) == ST_NOT_FOUND) {
            CHECK_NUMBER(items.count, 0);
            continue;
        }
        CHECK_OK(site_visit(at, &items, &guest));
        CHECK(items.count == 1 && items_with(&items, ITEM_GONE) == 1 && guest.looks == 0);
    }
}

const contract_case CONTRACT_LIST_CASES[] = {
    CASE(describes_itself),
    CASE(marker_tells_places_apart),
    CASE(unknown_tenant_has_no_items),
    CASE(lists_pending_items_with_sizes),
    CASE(pages_of_any_size_give_one_order),
    CASE(range_leaves_out_after_and_includes_until),
    CASE(positions_outlive_their_item_and_source),
    CASE(new_scan_sees_new_items),
    CASE(tenants_never_overlap),
    CASE(odd_names_are_themselves),
    CASE(bad_names_are_refused),
    CASE(finds_one_item),
    CASE(finds_nothing_that_is_not_there),
    {0},
};
