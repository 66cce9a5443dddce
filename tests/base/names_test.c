#include "base/names.h"

#include "tests/support/check.h"

static void a_list_owns_copies_in_order(void)
{
    SCOPED(names) list = {0};
    for (int i = 0; i < 1000; i++) {
        AUTO(char) name = string_format("tenant-%d", i);
        names_add(&list, name);
    }
    REQUIRE(list.count == 1000);
    CHECK_TEXT(list.at[0], "tenant-0");
    CHECK_TEXT(list.at[999], "tenant-999");
}

static void membership_is_exact(void)
{
    SCOPED(names) list = {0};
    CHECK(!names_contain(&list, "acme"));
    names_add(&list, "acme");
    CHECK(names_contain(&list, "acme"));
    CHECK(!names_contain(&list, "Acme"));
    CHECK(!names_contain(&list, "acm"));
    CHECK(!names_contain(&list, "acme2"));
}

static void sorting_goes_by_bytes_and_drops_repeats(void)
{
    const char *const given[] = {"é", "b", "a", "b", "Z", "", "é", "ab", "b"};
    const char *const wanted[] = {"", "Z", "a", "ab", "b", "é"};

    SCOPED(names) list = {0};
    names_sort(&list);
    CHECK_NUMBER(list.count, 0);

    for (size_t i = 0; i < COUNT_OF(given); i++) {
        names_add(&list, given[i]);
    }
    names_sort(&list);
    REQUIRE(list.count == COUNT_OF(wanted));
    for (size_t i = 0; i < list.count; i++) {
        CHECK_TEXT(list.at[i], wanted[i]);
    }
}

TESTS(TEST(a_list_owns_copies_in_order), TEST(membership_is_exact),
      TEST(sorting_goes_by_bytes_and_drops_repeats))
