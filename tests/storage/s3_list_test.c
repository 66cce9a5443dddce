/* Listings, and kept versions. */
#include <string.h>

#include "tests/storage/s3_fixture.h"

static const contract_fixture *const VERSIONED[] = {&S3_ON_CEPH_VERSIONED, &S3_ON_MOTO_VERSIONED};

static status list_versions(const site *at, size_t limit, item_list *items)
{
    item_list_clear(items);
    return site_list_range(at, (source_range){"acme", .limit = limit, .versions = true}, items);
}

static size_t count_noncurrent(const item_list *items)
{
    size_t count = 0;
    for (size_t i = 0; i < items->count; i++) {
        count += text_equal(items->at[i].note, "noncurrent version") ? 1 : 0;
    }
    return count;
}

static void check_reads_and_deletes_versions(const contract_fixture *store)
{
    SCOPED(site) at = site_open(store);
    site_put(&at, "acme", "deleted", "1");
    site_put(&at, "acme", "deleted", "2");
    store->remove(at.app, "acme", "deleted");
    site_put(&at, "acme", "live", "3");
    site_put(&at, "acme", "live", "4");
    site_put(&at, "acme2", "live", "5");

    SCOPED(item_list) items = {0};
    CHECK_OK(site_list(&at, "acme", &items));
    CHECK_NUMBER(items.count, 1);
    REQUIRE_OK(list_versions(&at, 100, &items));
    CHECK_NUMBER(items.count, 4);
    CHECK_NUMBER(count_noncurrent(&items), 3);

    SCOPED(buf) seen = {0};
    CHECK_OK(site_visit(&at, &items, &(test_guest){.action = PLAN_READ, .contents = &seen}));
    CHECK(seen.size == 4 && strspn("1234", buf_text(&seen)) == 4);

    REQUIRE_OK(list_versions(&at, 100, &items));
    CHECK_OK(site_visit(&at, &items, &(test_guest){.action = PLAN_DELETE}));
    CHECK_NUMBER(items_with(&items, ITEM_DELETED), 4);
    CHECK_NUMBER(s3_count(&at, "list_object_versions", "Versions"), 1);
    CHECK_NUMBER(s3_count(&at, "list_object_versions", "DeleteMarkers"), 1);
}

static void reads_and_deletes_every_version(void)
{
    for (size_t i = 0; i < COUNT_OF(VERSIONED); i++) {
        check_reads_and_deletes_versions(VERSIONED[i]);
    }
}

static void check_pages(const contract_fixture *store)
{
    static const char *const NAMES[] = {"a b", "a%41", "a+b", "b-gone", "c-gone", "d\xc3\xa9"};
    SCOPED(site) at = site_open(store);
    for (size_t i = 0; i < 7 * COUNT_OF(NAMES); i++) {
        const char *name = NAMES[i % COUNT_OF(NAMES)];
        if (strstr(name, "gone") != NULL) {
            store->remove(at.app, "acme", name);
        } else {
            site_put(&at, "acme", name, "x");
        }
    }
    for (size_t limit = 1; limit <= 8; limit++) {
        SCOPED(item_list) items = {0};
        bool more = false;
        const source_range first = {"acme", .limit = limit, .versions = true};
        CHECK_OK(source_list(at.store, &first, &items, &more, ERR));
        CHECK(more && items.count == (limit <= 7 ? 7 : 14));

        CHECK_OK(list_versions(&at, limit, &items));
        CHECK_NUMBER(items.count, 4 * 7);
        CHECK_NUMBER(count_noncurrent(&items), 4 * 6);
    }
}

static void versions_of_a_key_are_never_split(void)
{
    for (size_t i = 0; i < COUNT_OF(VERSIONED); i++) {
        check_pages(VERSIONED[i]);
    }
}

static void version_overwritten_after_listing_is_still_seen(void)
{
    SCOPED(site) at = site_open(&S3_ON_MOTO_VERSIONED);
    SCOPED(item_list) items = {0};
    site_put(&at, "acme", "a", "old");
    REQUIRE_OK(list_versions(&at, 100, &items));
    site_put(&at, "acme", "a", "new");

    SCOPED(buf) heads = {0};
    test_guest guest = {.action = PLAN_REPLACE, .heads = &heads};
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK_NUMBER(items_named(&items, "a")->outcome, ITEM_CONFLICT);
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK_TEXT(buf_text(&heads), "oldnew");
    CHECK(site_holds_replaced(&at, "acme", "a", span_of_text("new")));

    REQUIRE_OK(list_versions(&at, 100, &items));
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 1);
    CHECK_NUMBER(items_with(&items, ITEM_FAILED), 2);
}

static void object_is_gone_only_once_it_is_not_listed(void)
{
    const contract_fixture *const stores[] = {&S3_ON_CEPH, &S3_ON_CEPH_VERSIONED,
                                              &S3_ON_MOTO_VERSIONED};
    for (size_t i = 0; i < 2 * COUNT_OF(stores); i++) {
        const bool versions = i % 2 == 1;
        const bool has_ids = versions && stores[i / 2] != &S3_ON_CEPH;
        SCOPED(site) at = site_open(stores[i / 2]);
        SCOPED(proxy) faults = s3_interpose(&at);
        SCOPED(item_list) items = {0};
        site_put(&at, "acme", "a", "deleted");
        site_put(&at, "acme", "a//b", "hidden");
        REQUIRE_OK(
            site_list_range(&at, (source_range){"acme", .limit = 9, .versions = versions}, &items));
        REQUIRE(items.count == 2);

        SCOPED(item_list) doomed = {0};
        CHECK_OK(source_find(at.store, "acme", "a", &doomed, ERR));
        CHECK_OK(site_visit(&at, &doomed, &(test_guest){.action = PLAN_DELETE}));

        proxy_rules(&faults, "{'target': '/a//b', 'status': 404, 'code': 'NoSuchKey'}");
        CHECK_OK(site_visit(&at, &items, &(test_guest){0}));
        CHECK_NUMBER(items_named(&items, "a")->outcome, ITEM_GONE);
        CHECK_NUMBER(items_named(&items, "a//b")->outcome, has_ids ? ITEM_FAILED : ITEM_CONFLICT);
    }
}

static void listing_goes_on_after_a_key_that_is_gone(void)
{
    const contract_fixture *const stores[] = {&S3_ON_CEPH, &S3_ON_CEPH_VERSIONED, &S3_ON_MOTO,
                                              &S3_ON_MOTO_VERSIONED};
    for (size_t i = 0; i < COUNT_OF(stores); i++) {
        SCOPED(site) at = site_open(stores[i]);
        site_put(&at, "acme", "a", "x");
        site_put(&at, "acme", "c", "x");
        site_put(&at, "acme", "d", "x");
        CHECK_OK(source_check_listing(at.store, ERR));

        SCOPED(item_list) items = {0};
        source_range range = {"acme", span_of_text("acme/b"), .limit = 1, .versions = true};
        CHECK_OK(site_list_range(&at, range, &items));
        CHECK(items.count == 2 && text_equal(items.at[0].name, "c"));
        range.after = span_of_text("acme/e");
        CHECK_OK(site_list_range(&at, range, &items));
        CHECK_NUMBER(items.count, 2);
    }
}

static void deleting_leaves_no_version_and_no_marker(void)
{
    const contract_fixture *const stores[] = {&S3_ON_CEPH, &S3_ON_MOTO};
    for (size_t i = 0; i < 2 * COUNT_OF(stores); i++) {
        SCOPED(site) at = site_open(stores[i / 2]);
        site_put(&at, "acme", "before-versioning", "x");
        s3_must(&at, "put_bucket_versioning", "{'VersioningConfiguration': {'Status': 'Enabled'}}");
        site_put(&at, "acme", "after", "x");

        SCOPED(item_list) items = {0};
        CHECK_OK(
            site_list_range(&at, (source_range){"acme", .limit = 9, .versions = i % 2}, &items));
        CHECK_OK(site_visit(&at, &items, &(test_guest){.action = PLAN_DELETE}));
        CHECK_NUMBER(items_with(&items, ITEM_DELETED), 2);
        CHECK_NUMBER(s3_count(&at, "list_object_versions", "Versions"), 0);
        CHECK_NUMBER(s3_count(&at, "list_object_versions", "DeleteMarkers"), 0);
    }
}

static void unversioned_bucket_lists_its_objects_as_versions(void)
{
    const contract_fixture *const stores[] = {&S3_ON_CEPH, &S3_ON_MOTO};
    for (size_t i = 0; i < COUNT_OF(stores); i++) {
        SCOPED(site) at = site_open(stores[i]);
        SCOPED(item_list) items = {0};
        site_fill(&at, "acme", 5);
        CHECK_OK(list_versions(&at, 2, &items));
        CHECK_OK(site_visit(&at, &items, &(test_guest){.action = PLAN_REPLACE}));
        CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 5);

        CHECK_OK(list_versions(&at, 2, &items));
        CHECK_OK(site_visit(&at, &items, &(test_guest){.action = PLAN_DELETE}));
        CHECK_NUMBER(items_with(&items, ITEM_DELETED), 5);
        CHECK_NUMBER(s3_count(&at, "list_objects_v2", "Contents"), 0);
    }
}

static void folder_markers_are_empty_items(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    site_put(&at, "acme", "", "");
    site_put(&at, "acme", "folder/", "");
    site_put(&at, "acme", "folder/a", "x");

    SCOPED(item_list) items = {0};
    SCOPED(buf) heads = {0};
    CHECK_OK(site_list_range(&at, (source_range){"acme", .limit = 1}, &items));
    CHECK_OK(site_visit(&at, &items, &(test_guest){.heads = &heads}));
    CHECK_NUMBER(items_with(&items, ITEM_LEFT), 3);
    CHECK_NUMBER(items_named(&items, "folder/")->size, 0);
    CHECK_TEXT(buf_text(&heads), "x");
}

#define PAGE(truncated, rest) \
    "'status': 200, 'body': '<L><IsTruncated>" truncated "</IsTruncated>" rest "</L>'"
#define ENTRY(key) "<Contents><Key>" key "</Key><Size>1</Size></Contents>"

static void only_the_store_ends_a_listing(void)
{
    SCOPED(site) at = site_open(&S3_ON_MOTO);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(item_list) items = {0};
    proxy_rules(&faults, "{'target': 'token=a%%2B%%2F%%3D&', %s}, {%s}",
                PAGE("false", ENTRY("acme/a+%41")),
                PAGE("true", "<NextContinuationToken>a+/=</NextContinuationToken>"));
    CHECK_OK(site_list(&at, "acme", &items));
    CHECK(items.count == 1 && text_equal(items.at[0].name, "a+%41"));
}

static void doubtful_listing_is_an_error(void)
{
    static const char *const CASES[][2] = {
        {PAGE("true", ""), "how to go on"},
        {PAGE("true", "<NextContinuationToken>same</NextContinuationToken>"), "how to go on"},
        {PAGE("false", ENTRY("acme/b") ENTRY("acme/a")), "in order"},
        {PAGE("false", ENTRY("acme2/a")), "does not start with"},
        {"'status': 200, 'body': '<html/>'", "no IsTruncated"},
        {"'status': 404", "404"},
        {"'status': 404, 'code': 'NoSuchKey'", "NoSuchKey"},
    };
    SCOPED(site) at = site_open(&S3_ON_MOTO);
    SCOPED(proxy) faults = s3_interpose(&at);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        SCOPED(item_list) items = {0};
        proxy_rules(&faults, "{%s}", CASES[i][0]);
        CHECK_FAILS(site_list(&at, "acme", &items), ST_FAILED, CASES[i][1]);
    }

    SCOPED(item_list) items = {0};
    proxy_rules(&faults, "{%s}", PAGE("false", ENTRY("acme/a")));
    const source_range later = {"acme", .after = span_of_text("acme/b"), .limit = 9};
    CHECK_FAILS(site_list_range(&at, later, &items), ST_FAILED, "in order");
}

static void too_many_versions_are_a_failed_item(void)
{
    SCOPED(site) at = site_open(&S3_ON_MOTO);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(buf) entries = {0};
    for (size_t i = 0; i < 50010; i++) {
        buf_format(&entries, "<Version><Key>acme/a</Key><VersionId>%zu</VersionId></Version>", i);
    }
    proxy_rules(&faults, "{" PAGE("false", "%s" ENTRY("acme/b")) "}", buf_text(&entries));

    SCOPED(item_list) items = {0};
    bool more = true;
    const source_range all = {"acme", .limit = 100000, .versions = true};
    CHECK_OK(source_list(at.store, &all, &items, &more, ERR));
    CHECK(!more);
    CHECK_NUMBER(items.count, 50002);
    CHECK_NUMBER(items_with(&items, ITEM_FAILED), 1);
    CHECK_NUMBER(items_named(&items, "b")->outcome, ITEM_PENDING);
}

TESTS(TEST(reads_and_deletes_every_version), TEST(versions_of_a_key_are_never_split),
      TEST(version_overwritten_after_listing_is_still_seen),
      TEST(object_is_gone_only_once_it_is_not_listed),
      TEST(listing_goes_on_after_a_key_that_is_gone),
      TEST(deleting_leaves_no_version_and_no_marker),
      TEST(unversioned_bucket_lists_its_objects_as_versions), TEST(folder_markers_are_empty_items),
      TEST(only_the_store_ends_a_listing), TEST(doubtful_listing_is_an_error),
      TEST(too_many_versions_are_a_failed_item))
