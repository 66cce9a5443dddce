/*
 * Neither test server honours If-Match on a completion. Where a test needs one that does, as AWS
 * does, the proxy checks it for moto.
 */

#include "base/clock.h"
#include "tests/storage/s3_fixture.h"

#define COMPLETION "'method': 'POST', 'target': '/acme/.*uploadId'"
#define HONOUR_CONDITION "{'method': 'POST', 'check_if_match': true}"

static site open_with_small_parts(const contract_fixture *store)
{
    site at = site_open(store);
    site_set(at.section, "part_size", "5MiB");
    s3_reopen(&at, "multipart_threshold", "1KiB");
    return at;
}

static void check_no_upload_is_left(const site *at)
{
    CHECK_NUMBER(s3_count(at, "list_multipart_uploads", "Uploads"), 0);
}

static void ignored_completion_leaves_only_large_objects(void)
{
    const contract_fixture *const stores[] = {&S3_ON_CEPH, &S3_ON_MOTO};
    for (size_t i = 0; i < COUNT_OF(stores); i++) {
        SCOPED(site) at = open_with_small_parts(stores[i]);
        SCOPED(buf) content = {0};
        SCOPED(item_list) items = {0};
        site_put(&at, "acme", "small", "x");
        s3_put_sized(&at, "large", 2000, &content);

        CHECK_OK(source_check_replace(at.store, false, ERR));
        CHECK_OK(s3_sweep(&at, PLAN_REPLACE, false, &items));
        CHECK_NUMBER(items_named(&items, "small")->outcome, ITEM_REPLACED);
        s3_failed_with(&items, "large", "completion ignores If-Match");

        CHECK_OK(s3_sweep(&at, PLAN_REPLACE, true, &items));
        CHECK(site_holds_replaced(&at, "acme", "large", buf_span(&content)));
    }
}

/* A guest adds five bytes. */
static void splits_at_every_edge(void)
{
    static const size_t SIZES[][2] = {{5 * MIB - 5, 1}, {5 * MIB - 4, 2}, {11 * MIB, 3}};
    SCOPED(site) at = open_with_small_parts(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    for (size_t i = 0; i < COUNT_OF(SIZES); i++) {
        SCOPED(buf) content = {0};
        SCOPED(item_list) items = {0};
        test_bytes(i, SIZES[i][0], &content);
        CHECK_OK(site_write(&at, "acme", "a", buf_span(&content)));

        proxy_reset(&faults);
        CHECK_OK(s3_sweep(&at, PLAN_REPLACE, true, &items));
        CHECK_NUMBER(proxy_count(&faults, "/acme/a\\?partNumber"), SIZES[i][1]);
        CHECK(site_holds_replaced(&at, "acme", "a", buf_span(&content)));
    }
    check_no_upload_is_left(&at);
}

static status interfere(test_guest *guest, guest_moment moment, const item *subject, error *err)
{
    const site *at = guest->context;
    if (moment != MOMENT_LAST_PIECE) {
        return ST_OK;
    }
    if (text_equal(subject->name, "written")) {
        site_put(at, "acme", "written", "the application's");
    } else if (text_equal(subject->name, "deleted")) {
        at->fixture->remove(at->app, "acme", "deleted");
    }
    return text_equal(subject->name, "damaged") ? FAIL(err, ST_CORRUPT, "bad tag") : ST_OK;
}

static void completion_is_conditional_and_the_rest_is_aborted(void)
{
    static const char *const NAMES[] = {"damaged", "deleted", "quiet", "written"};
    SCOPED(site) at = open_with_small_parts(&S3_ON_MOTO);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults, HONOUR_CONDITION);
    SCOPED(buf) content = {0};
    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        buf_truncate(&content, 0);
        s3_put_sized(&at, NAMES[i], MIB, &content);
    }

    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE, .hook = interfere, .context = &at};
    CHECK_OK(site_sweep(&at, "acme", &items, &guest));
    s3_failed_with(&items, "damaged", "bad tag");
    CHECK_NUMBER(items_named(&items, "deleted")->outcome, ITEM_GONE);
    CHECK_NUMBER(items_named(&items, "written")->outcome, ITEM_CONFLICT);
    CHECK(site_holds(&at, "acme", "damaged", buf_span(&content)));
    CHECK(site_lacks(&at, "acme", "deleted"));
    CHECK(site_holds_replaced(&at, "acme", "quiet", buf_span(&content)));
    CHECK(site_holds_text(&at, "acme", "written", "the application's"));
    check_no_upload_is_left(&at);

    proxy_rules(&faults, "{'method': 'POST', 'drop_header': 'if-match'}");
    s3_reopen(&at, "transfers", "8");
    CHECK_OK(s3_sweep(&at, PLAN_REPLACE, false, &items));
    s3_failed_with(&items, "quiet", "completion ignores If-Match");
}

static const char *const COMPLETION_FAULTS[] = {
    "'status': 200, 'code': 'InternalError'",
    "'status': 200, 'body': '  <CompleteMultipartUploadResult><ETag>'",
    "'status': 200",
    "'status': 200, 'code': 'InternalError', 'forward': true",
    "'hang_up': true, 'forward': true",
    "'status': 409, 'code': 'ConditionalRequestConflict'",
    "'status': 404, 'code': 'NoSuchUpload'",
};

static void failed_completion_is_checked_and_retried(void)
{
    SCOPED(site) at = open_with_small_parts(&S3_ON_MOTO);
    SCOPED(proxy) faults = s3_interpose(&at);
    for (size_t i = 0; i < COUNT_OF(COMPLETION_FAULTS); i++) {
        SCOPED(buf) content = {0};
        SCOPED(item_list) items = {0};
        s3_put_sized(&at, "a", 2000 + i, &content);
        proxy_rules(&faults, "{" COMPLETION ", 'times': 1, %s}," HONOUR_CONDITION,
                    COMPLETION_FAULTS[i]);
        CHECK_OK(s3_sweep(&at, PLAN_REPLACE, false, &items));
        CHECK_NUMBER(items_named(&items, "a")->outcome, ITEM_REPLACED);
        CHECK(site_holds_replaced(&at, "acme", "a", buf_span(&content)));
    }
    check_no_upload_is_left(&at);
}

static void completion_that_keeps_failing_is_not_counted(void)
{
    SCOPED(site) at = open_with_small_parts(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(buf) content = {0};
    SCOPED(item_list) items = {0};
    s3_put_sized(&at, "a", 2000, &content);
    proxy_rules(&faults, "{" COMPLETION ", 'status': 200, 'code': 'InternalError'}");
    CHECK_OK(s3_sweep(&at, PLAN_REPLACE, true, &items));
    s3_failed_with(&items, "a", "InternalError");
    CHECK(site_holds(&at, "acme", "a", buf_span(&content)));
    check_no_upload_is_left(&at);
}

static void faults_in_parts_are_ridden_out(void)
{
    SCOPED(site) at = open_with_small_parts(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(buf) content = {0};
    test_bytes(1, 11 * MIB, &content);
    const char *rule = "{'target': '/acme/.*partNumber=2', 'times': 3, 'status': 500},"
                       "{" COMPLETION ", 'times': 1, 'forward': true, 'hang_up': true}";

    test_content pieces = {.rest = buf_span(&content)};
    const new_item one = {"a", SIZE_UNKNOWN, test_content_reader(&pieces)};
    proxy_rules(&faults, "%s", rule);
    CHECK_OK(source_write(at.store, &(source_batch){"acme", TEST_KEY_ID, &one, .count = 1}, ERR));
    CHECK_NUMBER(proxy_count(&faults, "/acme/a\\?partNumber=1"), 1);

    SCOPED(item_list) items = {0};
    proxy_rules(&faults, "%s", rule);
    CHECK_OK(s3_sweep(&at, PLAN_REPLACE, true, &items));
    CHECK_NUMBER(items_named(&items, "a")->outcome, ITEM_REPLACED);
    CHECK_NUMBER(proxy_count(&faults, "/acme/a\\?partNumber=1"), 2);
    CHECK(site_holds_replaced(&at, "acme", "a", buf_span(&content)));
    check_no_upload_is_left(&at);
}

static status stop_once_reported(void *self, error *err)
{
    const site *at = self;
    open_write oldest;
    PASS(source_open_write(at->store, "acme", &oldest, err));
    if (!oldest.found) {
        return ST_OK;
    }
    CHECK(oldest.age_us > 0 && oldest.age_us < 10 * MINUTE_US);
    return FAIL(err, ST_STOPPED, "saw %s", oldest.what);
}

static status stop_once_fed(test_guest *guest, guest_moment moment, const item *subject, error *err)
{
    (void)subject;
    return moment == MOMENT_PROCEED && guest->completed > 0
               ? stop_once_reported(guest->context, err)
               : ST_OK;
}

static void upload_is_reported_before_it_commits(void)
{
    SCOPED(site) at = open_with_small_parts(&S3_ON_CEPH);
    SCOPED(buf) content = {0};
    s3_put_sized(&at, "a b", 2000, &content);

    test_content pieces = {.rest = buf_span(&content)};
    const new_item one = {"new", content.size, test_content_reader(&pieces)};
    const source_batch batch = {"acme",     TEST_KEY_ID, &one, 1, .proceed = stop_once_reported,
                                .self = &at};
    CHECK_FAILS(source_write(at.store, &batch, ERR), ST_STOPPED, "saw an upload of new");
    CHECK(site_lacks(&at, "acme", "new"));

    SCOPED(item_list) items = {0};
    REQUIRE_OK(site_list(&at, "acme", &items));
    test_guest guest = {.action = PLAN_REPLACE, .hook = stop_once_fed, .context = &at};
    visitor offline = test_guest_visitor(&guest);
    offline.offline = true;
    CHECK_FAILS(source_visit(at.store, items.at, items.count, &offline, ERR), ST_STOPPED,
                "saw an upload of a b");
    CHECK(site_holds(&at, "acme", "a b", buf_span(&content)));
    check_no_upload_is_left(&at);
}

#define UPLOAD(key, time) \
    "<Upload><Key>acme/" key "</Key><Initiated>2001-09-09T" time ".500Z</Initiated></Upload>"
#define UPLOADS(truncated, rest)                                                 \
    "'status': 200, 'reply_headers': {'Date': 'Sun, 09 Sep 2001 03:00:00 GMT'}," \
    "'body': '<L><IsTruncated>" truncated "</IsTruncated>" rest "</L>'"

static void oldest_upload_is_aged_by_the_stores_clock(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    open_write oldest;
    s3_must(&at, "create_multipart_upload", "{'Key': 'acme2/a'}");
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(!oldest.found);

    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults, "{'target': 'upload-id-marker=7', %s}, {%s}",
                UPLOADS("false", UPLOAD("b", "01:00:00") UPLOAD("c", "02:00:00")),
                UPLOADS("true",
                        UPLOAD("a", "02:30:00") "<NextKeyMarker>acme/a</NextKeyMarker>"
                                                "<NextUploadIdMarker>7</NextUploadIdMarker>"));
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK_TEXT(oldest.what, "an upload of b");
    CHECK_NUMBER(oldest.age_us, 2 * HOUR_US + SECOND_US);
}

TESTS(TEST(ignored_completion_leaves_only_large_objects), TEST(splits_at_every_edge),
      TEST(completion_is_conditional_and_the_rest_is_aborted),
      TEST(failed_completion_is_checked_and_retried),
      TEST(completion_that_keeps_failing_is_not_counted), TEST(faults_in_parts_are_ridden_out),
      TEST(upload_is_reported_before_it_commits), TEST(oldest_upload_is_aged_by_the_stores_clock))
