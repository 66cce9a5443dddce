/* source_check_listing, on stores that list correctly and through a proxy that spoils listings. */
#include "tests/storage/s3_fixture.h"

static void check_is_empty(const site *at)
{
    CHECK_NUMBER(s3_count(at, "list_object_versions", "Versions"), 0);
    CHECK_NUMBER(s3_count(at, "list_object_versions", "DeleteMarkers"), 0);
}

static void good_stores_pass_and_are_left_empty(void)
{
    const contract_fixture *const stores[] = {
        &S3_ON_CEPH, &S3_ON_CEPH_VERSIONED, &S3_ON_CEPH_LOCKED, &S3_ON_MOTO, &S3_ON_MOTO_VERSIONED};
    for (size_t i = 0; i < COUNT_OF(stores); i++) {
        SCOPED(site) at = site_open(stores[i]);
        CHECK_OK(source_check_listing(at.store, ERR));
        check_is_empty(&at);
    }
}

static void suspended_versioning_passes(void)
{
    const contract_fixture *const stores[] = {&S3_ON_CEPH_VERSIONED, &S3_ON_MOTO_VERSIONED};
    for (size_t i = 0; i < COUNT_OF(stores); i++) {
        SCOPED(site) at = site_open(stores[i]);
        s3_must(&at, "put_bucket_versioning",
                "{'VersioningConfiguration': {'Status': 'Suspended'}}");
        CHECK_OK(source_check_listing(at.store, ERR));
        CHECK_NUMBER(s3_count(&at, "list_object_versions", "Versions"), 0);
    }
}

static void only_a_pass_is_remembered(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults, "{'method': 'PUT', 'status': 403, 'code': 'AccessDenied'}");
    CHECK_FAILS(source_check_listing(at.store, ERR), ST_FAILED, ".keyturn-probe-");
    proxy_reset(&faults);
    CHECK_OK(source_check_listing(at.store, ERR));
    CHECK(proxy_count(&faults, "^PUT") > 0);

    proxy_reset(&faults);
    CHECK_OK(source_check_listing(at.store, ERR));
    CHECK_NUMBER(proxy_count(&faults, "^"), 0);
}

#define EDIT(target, from, to) "{'target': '" target "', 'edit_reply': ['" from "', '" to "']}"
#define DROP(target, element, name) \
    EDIT(target, "<" element ">((?!</" element ">).)*" name "</Key>.*?</" element ">", "")
#define FOLDERS_FIRST(target) EDIT(target, "a.txt(</Key>.*)a(/|%2F)x</Key>", "a/x\\\\1a.txt</Key>")

static void spoilt_listings_are_refused(void)
{
    static const char *const CASES[][2] = {
        {FOLDERS_FIRST("list-type"), "objects is not in byte order"},
        {FOLDERS_FIRST("versions"), "versions is not in byte order"},
        {DROP("start-after", "Contents", "a.txt"), "objects skips keys"},
        {DROP("continuation-token", "Contents", "a.txt"), "objects skips keys"},
        {DROP("key-marker", "Version", "a.txt"), "versions skips keys"},
        {EDIT("list-type", "<IsTruncated>true", "<IsTruncated>false"), "objects skips keys"},
        {EDIT("list-type", "<EncodingType>url</EncodingType>", ""), "not in byte order"},
        {DROP("versions", "Version", "41"), "skips versions"},
        {EDIT("versions", "<VersionId>[^<]*</VersionId>", ""), "skips versions"},
        {"{'target': 'versions', 'status': 501, 'code': 'NotImplemented'}", "skips versions"},
    };
    SCOPED(site) at = site_open(&S3_ON_MOTO_VERSIONED);
    SCOPED(proxy) faults = s3_interpose(&at);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        proxy_rules(&faults, "%s", CASES[i][0]);
        CHECK_FAILS(source_check_listing(at.store, ERR), ST_REFUSED, CASES[i][1]);
    }
}

static void a_store_that_keeps_no_versions_need_not_list_them(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults, "{'target': 'versions', 'status': 501, 'code': 'NotImplemented'}");
    CHECK_OK(source_check_listing(at.store, ERR));
}

static void only_a_store_that_needs_it_is_listed_from_the_start(void)
{
    const contract_fixture *const stores[] = {&S3_ON_CEPH_VERSIONED, &S3_ON_MOTO_VERSIONED};
    for (size_t i = 0; i < COUNT_OF(stores); i++) {
        SCOPED(site) at = site_open(stores[i]);
        SCOPED(proxy) faults = s3_interpose(&at);
        SCOPED(item_list) items = {0};
        CHECK_OK(source_check_listing(at.store, ERR));
        proxy_reset(&faults);
        const source_range range = {"acme", span_of_text("acme/a"), .limit = 9, .versions = true};
        CHECK_OK(site_list_range(&at, range, &items));
        CHECK_NUMBER(proxy_count(&faults, "key-marker"), stores[i] == &S3_ON_CEPH_VERSIONED);
    }
}

static void marker_that_was_deleted_does_not_end_a_listing(void)
{
    SCOPED(site) at = site_open(&S3_ON_MOTO_VERSIONED);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(item_list) items = {0};
    site_put(&at, "acme", "b", "x");
    CHECK_OK(source_check_listing(at.store, ERR));
    proxy_rules(&faults, "{'times': 1, 'status': 200, 'body': '<L><IsTruncated>true</IsTruncated>"
                         "<NextKeyMarker>acme/a</NextKeyMarker>"
                         "<NextVersionIdMarker>gone</NextVersionIdMarker></L>'}");
    const source_range all = {"acme", .limit = 9, .versions = true};
    CHECK_FAILS(site_list_range(&at, all, &items), ST_RETRY, "lost its place");
}

static void lost_replies_do_not_sway_it(void)
{
    SCOPED(site) at = site_open(&S3_ON_MOTO_VERSIONED);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults, "{'method': 'PUT', 'skip': 1, 'times': 1, 'forward': true, 'status': 500},"
                         "{'method': 'DELETE', 'times': 1, 'forward': true, 'status': 500},"
                         "{'target': 'versions', 'times': 1, 'cut_reply': 100}");
    CHECK_OK(source_check_listing(at.store, ERR));
    check_is_empty(&at);
}

TESTS(TEST(good_stores_pass_and_are_left_empty), TEST(suspended_versioning_passes),
      TEST(only_a_pass_is_remembered), TEST(spoilt_listings_are_refused),
      TEST(a_store_that_keeps_no_versions_need_not_list_them),
      TEST(only_a_store_that_needs_it_is_listed_from_the_start),
      TEST(marker_that_was_deleted_does_not_end_a_listing), TEST(lost_replies_do_not_sway_it))
