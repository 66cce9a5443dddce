/* The contract: finding tenants, and items as whole values. */
#include "storage/whole.h"
#include "tests/storage/contract_cases.h"

static void finds_the_tenants_that_have_folders(const site *at)
{
    site_fill(at, "b c+d", 1);
    site_fill(at, "acme", 3);
    SCOPED(buf) marker = {0};
    CHECK_OK(source_marker(at->store, true, &marker, ERR));

    SCOPED(names) tenants = {0};
    if (text_equal(source_describe(at->store)->type, "table")) {
        CHECK_FAILS(source_tenants(at->store, &tenants, ERR), ST_USAGE, "cannot list its tenants");
        return;
    }
    REQUIRE_OK(source_tenants(at->store, &tenants, ERR));
    REQUIRE(tenants.count == 2);
    CHECK_TEXT(tenants.at[0], "acme");
    CHECK_TEXT(tenants.at[1], "b c+d");
}

static void reads_whole_values_up_to_a_limit(const site *at)
{
    const whole_call call = {.store = at->store, .tenant = "acme"};
    SCOPED(buf) content = {0};
    bool found = true;
    CHECK_OK(whole_get(&call, "item-0000", 5, &content, &found, ERR));
    CHECK(!found);

    CHECK_OK(whole_put(&call, "item-0000", span_of_text("first"), ERR));
    CHECK_OK(whole_get(&call, "item-0000", 5, &content, &found, ERR));
    CHECK(found);
    CHECK_TEXT(buf_text(&content), "first");
    CHECK_FAILS(whole_get(&call, "item-0000", 4, &content, &found, ERR), ST_CORRUPT, "larger");
}

static void swaps_only_the_value_that_was_expected(const site *at)
{
    const whole_call call = {.store = at->store, .tenant = "acme", .offline = true};
    SCOPED(item_list) items = {0};
    site_fill(at, "acme", 3);
    REQUIRE_OK(whole_list(&call, (source_range){0}, &items, ERR));
    REQUIRE(items.count == 3);

    const span before[] = {span_of_text("item-0000"), span_of_text("item-0001 and more"),
                           span_of_text("item-9999")};
    const span after[] = {span_of_text("new"), span_of_text("new"), span_of_text("new")};
    CHECK_OK(whole_swap(&call, items.at, 3, before, after, ERR));
    CHECK_NUMBER(items_with(&items, ITEM_CONFLICT), 2);
    CHECK(site_holds_text(at, "acme", "item-0000", "new"));
    CHECK(site_holds_text(at, "acme", "item-0001", "item-0001"));
    CHECK(site_holds_text(at, "acme", "item-0002", "item-0002"));
}

const contract_case CONTRACT_WHOLE_CASES[] = {
    CASE(finds_the_tenants_that_have_folders),
    CASE(reads_whole_values_up_to_a_limit),
    CASE(swaps_only_the_value_that_was_expected),
    {0},
};
