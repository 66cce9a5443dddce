#include <string.h>

#include "tests/storage/s3_fixture.h"

static void check_refuses_unless_offline(const site *at, const char *flaw)
{
    SCOPED(item_list) items = {0};
    site_put(at, "acme", "a", "old");
    CHECK_FAILS(s3_sweep(at, PLAN_REPLACE, false, &items), ST_REFUSED, flaw);
    CHECK_FAILS(source_check_replace(at->store, false, ERR), ST_REFUSED, flaw);
    CHECK(strstr(ERR->hint, "--offline") != NULL);
    CHECK(site_holds_text(at, "acme", "a", "old"));

    CHECK_OK(source_check_replace(at->store, true, ERR));
    CHECK_OK(s3_sweep(at, PLAN_REPLACE, true, &items));
    CHECK(site_holds_replaced(at, "acme", "a", span_of_text("old")));
}

static void leaves_nothing_behind(void)
{
    const contract_fixture *const stores[] = {&S3_ON_CEPH, &S3_ON_CEPH_VERSIONED, &S3_ON_MOTO,
                                              &S3_ON_MOTO_VERSIONED};
    for (size_t i = 0; i < COUNT_OF(stores); i++) {
        SCOPED(site) at = site_open(stores[i]);
        CHECK_OK(source_check_replace(at.store, true, ERR));
        CHECK_NUMBER(s3_count(&at, "list_object_versions", "Versions"), 0);
        CHECK_NUMBER(s3_count(&at, "list_object_versions", "DeleteMarkers"), 0);
        CHECK_NUMBER(s3_count(&at, "list_multipart_uploads", "Uploads"), 0);
    }
}

static void probes_once_and_only_to_replace(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(item_list) items = {0};
    site_fill(&at, "acme", 10);
    CHECK_OK(s3_sweep(&at, PLAN_READ, false, &items));
    CHECK_NUMBER(proxy_count(&faults, "^(PUT|POST|DELETE)"), 0);

    CHECK_OK(s3_sweep(&at, PLAN_REPLACE, false, &items));
    CHECK_NUMBER(proxy_count(&faults, "x-amz-tagging: keyturn=probe"), 1);
    CHECK_NUMBER(proxy_count(&faults, "^PUT [^ ]*/acme/.*if-match: [0-9a-f]+\n"), 10);

    proxy_reset(&faults);
    CHECK_OK(source_check_replace(at.store, false, ERR));
    CHECK_NUMBER(proxy_count(&faults, "^"), 0);
}

static void versioned_ceph_needs_offline(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH_VERSIONED);
    SCOPED(buf) marker = {0};
    CHECK_OK(source_marker(at.store, true, &marker, ERR));
    check_refuses_unless_offline(&at, "even with the right ETag");
}

static void sees_a_proxy_drop_the_condition(void)
{
    SCOPED(site) at = site_open(&S3_ON_MOTO);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults, "{'drop_header': 'if-match'}");
    check_refuses_unless_offline(&at, "ignores If-Match");
}

static void sees_a_dropped_condition_break_the_signature(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults, "{'drop_header': 'if-match'}");
    check_refuses_unless_offline(&at, "a proxy drops that header");
}

/* The first PUT gets through, as if the key were replaced just after it. */
static void bad_signatures_on_plain_writes_blame_the_credentials(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults,
                "{'method': 'PUT', 'skip': 1, 'status': 403, 'code': 'SignatureDoesNotMatch'}");
    CHECK_FAILS(source_check_replace(at.store, true, ERR), ST_USAGE, "SignatureDoesNotMatch");
    CHECK(strstr(ERR->hint, "credentials") != NULL);
}

static void sees_a_store_without_conditions(void)
{
    SCOPED(site) at = site_open(&S3_ON_MOTO);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults,
                "{'headers': 'if-(none-)?match', 'status': 501, 'code': 'NotImplemented'}");
    SCOPED(buf) marker = {0};
    CHECK_OK(source_marker(at.store, true, &marker, ERR));
    check_refuses_unless_offline(&at, "refuses If-Match");
}

/* The third conditional PUT of the probe is the one to a deleted key. */
static void sees_a_store_recreate_what_was_deleted(void)
{
    SCOPED(site) at = site_open(&S3_ON_MOTO);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults, "{'method': 'PUT', 'headers': 'if-match', 'skip': 2,"
                         " 'drop_header': 'if-match'}");
    check_refuses_unless_offline(&at, "recreates a deleted object");
}

static void lost_replies_do_not_sway_it(void)
{
    SCOPED(site) at = site_open(&S3_ON_MOTO);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults, "{'headers': 'if-match', 'times': 1, 'forward': true, 'hang_up': true}");
    CHECK_OK(source_check_replace(at.store, false, ERR));
}

static void failed_probe_is_not_remembered(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults, "{'method': 'PUT', 'status': 403, 'code': 'AccessDenied'}");
    CHECK_FAILS(source_check_replace(at.store, false, ERR), ST_FAILED, ".keyturn-probe-");
    proxy_reset(&faults);
    CHECK_OK(source_check_replace(at.store, false, ERR));
}

static void versioning_turned_on_later_fails_the_object(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(item_list) items = {0};
    CHECK_OK(source_check_replace(at.store, false, ERR));
    s3_must(&at, "put_bucket_versioning", "{'VersioningConfiguration': {'Status': 'Enabled'}}");
    site_put(&at, "acme", "a", "old");
    CHECK_OK(s3_sweep(&at, PLAN_REPLACE, false, &items));
    s3_failed_with(&items, "a", "unchanged");
    CHECK(site_holds_text(&at, "acme", "a", "old"));
}

TESTS(TEST(leaves_nothing_behind), TEST(probes_once_and_only_to_replace),
      TEST(versioned_ceph_needs_offline), TEST(sees_a_proxy_drop_the_condition),
      TEST(sees_a_dropped_condition_break_the_signature),
      TEST(bad_signatures_on_plain_writes_blame_the_credentials),
      TEST(sees_a_store_without_conditions), TEST(sees_a_store_recreate_what_was_deleted),
      TEST(lost_replies_do_not_sway_it), TEST(failed_probe_is_not_remembered),
      TEST(versioning_turned_on_later_fails_the_object))
