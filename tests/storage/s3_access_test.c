/* Reaching a bucket: addressing, TLS, credentials and permissions, against Ceph's checks. */
#include <string.h>

#include "tests/storage/s3_fixture.h"

static void check_rotates(const site *at)
{
    SCOPED(buf) small = {0};
    SCOPED(buf) large = {0};
    s3_put_sized(at, "a b+c", 100, &small);
    s3_put_sized(at, "large", 2 * MIB, &large);

    SCOPED(item_list) items = {0};
    CHECK_OK(s3_sweep(at, PLAN_REPLACE, false, &items));
    CHECK(site_holds_replaced(at, "acme", "a b+c", buf_span(&small)));
    CHECK(site_holds_replaced(at, "acme", "large", buf_span(&large)));
}

static void opening_asks_nothing(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    AUTO(char) name = string_format("%01020d", 0);
    CHECK_OK(source_check_name(at.store, "acme", name + 1, ERR));
    CHECK_FAILS(source_check_name(at.store, "acme", name, ERR), ST_USAGE, "1024");
    CHECK_NUMBER(proxy_figure(&faults, "connections"), 0);
}

static void virtual_hosts_work(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    AUTO(char) endpoint = string_format("http://localhost%s", strrchr(faults.url, ':'));
    site_set(at.section, "addressing", "virtual");
    s3_reopen(&at, "endpoint", endpoint);
    check_rotates(&at);
    CHECK_NUMBER(proxy_count(&faults, "^PUT /acme/.*Host: test-[0-9a-f]+\\.localhost"), 2);
}

static void tls_needs_a_known_authority_and_no_signed_chunks(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = proxy_start_tls(test_server("KEYTURN_TEST_RGW"));
    SCOPED(item_list) items = {0};
    s3_reopen(&at, "endpoint", faults.url);
    CHECK_FAILS(site_list(&at, "acme", &items), ST_USAGE, "certificate");
    CHECK(strstr(ERR->hint, "ca_file") != NULL);

    s3_reopen(&at, "ca_file", faults.certificate);
    check_rotates(&at);
    CHECK_NUMBER(proxy_count(&faults, "^PUT [^ ]*/large .*UNSIGNED-PAYLOAD"), 1);
}

static void check_all_calls_fail(const site *at, item_list *items, const char *part)
{
    SCOPED(item_list) listed = {0};
    SCOPED(buf) marker = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    open_write oldest;
    CHECK_FAILS(site_list(at, "acme", &listed), ST_USAGE, part);
    CHECK_FAILS(source_marker(at->store, false, &marker, ERR), ST_USAGE, part);
    CHECK_FAILS(source_check_replace(at->store, false, ERR), ST_USAGE, part);
    CHECK_FAILS(source_open_write(at->store, "acme", &oldest, ERR), ST_USAGE, part);
    CHECK_FAILS(site_write(at, "acme", "new", span_of_text("x")), ST_USAGE, part);
    CHECK_FAILS(site_visit(at, items, &guest), ST_USAGE, part);
    CHECK(ERR->hint[0] != '\0');
    CHECK_NUMBER(items_with(items, ITEM_PENDING), items->count);
}

static void bad_keys_and_a_missing_bucket_fail_whole_calls(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(item_list) items = {0};
    site_fill(&at, "acme", 3);
    REQUIRE_OK(site_list(&at, "acme", &items));

    setenv("AWS_SECRET_ACCESS_KEY", "wrong", 1);
    s3_reopen(&at, "transfers", "8");
    check_all_calls_fail(&at, &items, "SignatureDoesNotMatch");
    setenv("AWS_ACCESS_KEY_ID", "nobody", 1);
    s3_reopen(&at, "transfers", "8");
    check_all_calls_fail(&at, &items, "InvalidAccessKeyId");
    unsetenv("AWS_ACCESS_KEY_ID");
    unsetenv("AWS_SECRET_ACCESS_KEY");
    s3_reopen(&at, "transfers", "8");
    check_all_calls_fail(&at, &items, "AWS credentials");

    test_isolate_aws();
    s3_reopen(&at, "bucket", "never-made");
    check_all_calls_fail(&at, &items, "no bucket \"never-made\"");
}

static void wrong_region_is_named(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(item_list) items = {0};
    proxy_rules(&faults, "{'status': 301, 'code': 'PermanentRedirect',"
                         " 'reply_headers': {'x-amz-bucket-region': 'eu-west-1'}}");
    CHECK_FAILS(site_list(&at, "acme", &items), ST_USAGE, "in region eu-west-1");
    CHECK_TEXT(ERR->hint, "set region = eu-west-1");
}

static void denial_may_mean_missing(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(item_list) items = {0};
    site_fill(&at, "acme", 2);
    REQUIRE_OK(site_list(&at, "acme", &items));
    at.fixture->remove(at.app, "acme", "item-0000");

    proxy_rules(&faults, "{'target': '/item-|/.keyturn-', 'status': 403, 'code': 'AccessDenied'}");
    test_guest guest = {.action = PLAN_READ};
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK_NUMBER(items_named(&items, "item-0000")->outcome, ITEM_GONE);
    s3_failed_with(&items, "item-0001", "AccessDenied");

    SCOPED(buf) marker = {0};
    CHECK_FAILS(source_marker(at.store, false, &marker, ERR), ST_NOT_FOUND, ".keyturn-source");
}

static void own_objects_stay_within_the_fixed_prefix(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    site_set(at.section, "prefix", "app/t-{tenant}/");
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(buf) marker = {0};
    CHECK_OK(source_marker(at.store, true, &marker, ERR));
    CHECK_OK(source_check_replace(at.store, false, ERR));

    const size_t changes = proxy_count(&faults, "^(PUT|POST|DELETE) ");
    CHECK(changes > 0);
    CHECK_NUMBER(proxy_count(&faults, "^(PUT|POST|DELETE) /[^/]*/app/\\.keyturn-"), changes);
    buf_append_text(&marker, "\n");
    CHECK(site_holds(&at, "app", ".keyturn-source", buf_span(&marker)));

    site_put(&at, "app", ".keyturn-source", "");
    CHECK_FAILS(source_marker(at.store, true, &marker, ERR), ST_FAILED, "damaged");
}

TESTS(TEST(opening_asks_nothing), TEST(virtual_hosts_work),
      TEST(tls_needs_a_known_authority_and_no_signed_chunks),
      TEST(bad_keys_and_a_missing_bucket_fail_whole_calls), TEST(wrong_region_is_named),
      TEST(denial_may_mean_missing), TEST(own_objects_stay_within_the_fixed_prefix))
