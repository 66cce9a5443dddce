#include "base/encoding.h"
#include "tests/storage/s3_fixture.h"

#define COMMON_ATTRIBUTES                                                                          \
    "'ContentType': 'text/x-odd; a=b', 'CacheControl': 'max-age=5,  private',"                     \
    "'ContentDisposition': 'attachment; filename=a.txt', 'ContentEncoding': 'gzip',"               \
    "'ContentLanguage': 'de', 'Expires': '2040-01-01T00:00:00Z', 'WebsiteRedirectLocation': '/b'," \
    "'Metadata': {'a': 'two  spaces', 'a-b': 'x=y', 'empty': ''}, 'ACL': 'public-read'"

#define TAGS "'Tagging': 'k%20one=v%2B1%3D&caf%C3%A9=x'"

#define AWS_ATTRIBUTES \
    "'StorageClass': 'STANDARD_IA', 'ServerSideEncryption': 'aws:kms', 'SSEKMSKeyId': 'my-key'"

#define LOCK_ATTRIBUTES                                                                    \
    "'ObjectLockMode': 'GOVERNANCE', 'ObjectLockRetainUntilDate': '2040-01-01T00:00:00Z'," \
    "'ObjectLockLegalHoldStatus': 'ON', 'ChecksumAlgorithm': 'CRC32'"

/* All that boto3 can see of acme/a that a rewrite is not meant to change. */
static char *describe(const site *at)
{
    static const char *const CALLS[] = {"head_object", "get_object_tagging", "get_object_acl"};
    static const char *const CHANGING[] = {"ResponseMetadata", "LastModified", "ContentLength",
                                           "ETag", "VersionId"};
    AUTO(json_t) all = json_object();
    for (size_t i = 0; i < COUNT_OF(CALLS); i++) {
        AUTO(json_t) part = s3_call(at, CALLS[i], "{'Key': 'acme/a'}");
        CHECK(json_object_get(part, "Error") == NULL);
        json_object_update(all, part);
    }
    for (size_t i = 0; i < COUNT_OF(CHANGING); i++) {
        json_object_del(all, CHANGING[i]);
    }
    /* Tags and grants are sets. */
    static const char *const SETS[] = {"TagSet", "Grants"};
    for (size_t i = 0; i < COUNT_OF(SETS); i++) {
        const json_t *list = json_object_get(all, SETS[i]);
        for (size_t n = 0; n < json_array_size(list); n++) {
            AUTO(char) member = json_to_text(json_array_get(list, n));
            json_object_set_new(all, member, json_true());
        }
        json_object_del(all, SETS[i]);
    }
    return json_to_text(all);
}

/* Checks that it is rewritten, or else left with that problem; either way with its attributes. */
static void check_rewrite(const site *at, const char *attributes, size_t size, bool offline,
                          const char *problem)
{
    SCOPED(buf) content = {0};
    SCOPED(buf) body = {0};
    test_bytes(size, size, &content);
    base64_encode(buf_span(&content), &body);
    s3_must(at, "put_object", "{'Key': 'acme/a', 'Body': '%s', %s}", buf_text(&body), attributes);
    AUTO(char) before = describe(at);

    SCOPED(item_list) items = {0};
    CHECK_OK(s3_sweep(at, PLAN_REPLACE, offline, &items));
    if (problem != NULL) {
        s3_failed_with(&items, "a", problem);
        CHECK(site_holds(at, "acme", "a", buf_span(&content)));
    } else {
        CHECK_TEXT(items_named(&items, "a")->problem, NULL);
        CHECK(site_holds_replaced(at, "acme", "a", buf_span(&content)));
    }
    AUTO(char) after = describe(at);
    CHECK_TEXT(after, before);
}

static void check_keeps(const site *at, const char *attributes, size_t size, bool offline)
{
    check_rewrite(at, attributes, size, offline, NULL);
}

/* In one piece, streamed, and in parts, where the store may drop what is named. */
static void check_every_way(const contract_fixture *store, const char *attributes,
                            const char *dropped)
{
    SCOPED(site) at = site_open(store);
    s3_reopen(&at, "multipart_threshold", "1MiB");
    check_keeps(&at, attributes, 100, true);
    check_keeps(&at, attributes, MIB / 2, true);
    check_rewrite(&at, attributes, MIB, true, dropped);
    CHECK_NUMBER(s3_count(&at, "list_objects_v2", "Contents"), 1);
}

static void keeps_headers_metadata_and_acl(void)
{
    check_every_way(&S3_ON_CEPH, COMMON_ATTRIBUTES, NULL);
    check_every_way(&S3_ON_MOTO_VERSIONED, COMMON_ATTRIBUTES, NULL);
    check_every_way(&S3_ON_CEPH,
                    "'GrantFullControl': 'id=test', 'GrantReadACP': 'id=other',"
                    "'GrantRead': 'id=other,id=test'",
                    NULL);
}

static void keeps_tags_or_leaves_the_object(void)
{
    check_every_way(&S3_ON_MOTO, TAGS ", 'ACL': 'public-read'", NULL);
    check_every_way(&S3_ON_CEPH, TAGS, "cannot keep its x-amz-tagging");
}

static void keeps_storage_class_and_encryption(void)
{
    check_every_way(&S3_ON_MOTO, AWS_ATTRIBUTES ", 'ACL': 'public-read'", NULL);
    check_every_way(&S3_ON_MOTO, AWS_ATTRIBUTES ", 'BucketKeyEnabled': true", "bucket-key-enabled");
}

static void keeps_retention_and_legal_hold(void)
{
    check_every_way(&S3_ON_CEPH_LOCKED, LOCK_ATTRIBUTES, "cannot keep its retention");

    SCOPED(site) at = site_open(&S3_ON_MOTO_LOCKED);
    SCOPED(proxy) faults = s3_interpose(&at);
    check_keeps(&at, LOCK_ATTRIBUTES, MIB, false);
    CHECK_NUMBER(proxy_count(&faults, "^PUT [^ ]*/acme/a .*content-md5.*lock-mode"), 1);
    CHECK_NUMBER(proxy_count(&faults, "x-amz-checksum"), 0);
}

static void buffers_if_the_store_wants_a_checksum(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    site_set(at.section, "part_size", "5MiB");
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults,
                "{'headers': 'STREAMING', 'status': 400, 'body': '<Error><Code>InvalidRequest"
                "</Code><Message>needs Content-MD5</Message></Error>'}");
    check_keeps(&at, "'ContentType': 'a/b'", MIB, false);
    check_keeps(&at, "'ContentType': 'a/b'", 6 * MIB, true);
    CHECK_NUMBER(proxy_count(&faults, "^PUT [^ ]*/acme/a\\?partNumber.*content-md5"), 2);
}

static void object_from_parts_may_have_no_acl(void)
{
    SCOPED(site) at = site_open(&S3_ON_MOTO);
    SCOPED(item_list) items = {0};
    s3_reopen(&at, "multipart_threshold", "1");
    CHECK_OK(site_write(&at, "acme", "a", span_of_text("old")));
    s3_reopen(&at, "multipart_threshold", "1MiB");
    CHECK_OK(s3_sweep(&at, PLAN_REPLACE, false, &items));
    CHECK(site_holds_replaced(&at, "acme", "a", span_of_text("old")));
}

static void plain_object_costs_three_requests_or_two(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(item_list) items = {0};
    site_fill(&at, "acme", 5);
    CHECK_OK(s3_sweep(&at, PLAN_REPLACE, false, &items));
    CHECK_NUMBER(proxy_count(&faults, "^[A-Z]+ [^ ]*/acme/"), 3 * 5);
    CHECK_NUMBER(proxy_count(&faults, "x-amz-grant"), 0);

    SCOPED(site) no_acls = site_open(&S3_ON_MOTO);
    SCOPED(proxy) counter = s3_interpose(&no_acls);
    s3_must(&no_acls, "put_bucket_ownership_controls",
            "{'OwnershipControls': {'Rules': [{'ObjectOwnership': 'BucketOwnerEnforced'}]}}");
    site_fill(&no_acls, "acme", 5);
    CHECK_OK(s3_sweep(&no_acls, PLAN_REPLACE, false, &items));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 5);
    CHECK_NUMBER(proxy_count(&counter, "^[A-Z]+ [^ ]*/acme/"), 2 * 5);
}

static void acls_can_be_left_unread(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) counter = s3_interpose(&at);
    SCOPED(item_list) items = {0};
    s3_reopen(&at, "keep_acls", "no");
    site_fill(&at, "acme", 5);
    CHECK_OK(s3_sweep(&at, PLAN_REPLACE, false, &items));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 5);
    CHECK_NUMBER(proxy_count(&counter, "^[A-Z]+ [^ ]*/acme/"), 2 * 5);
}

static void asks_for_tags_if_the_store_does_not_count_them(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults, "{'drop_reply_header': 'x-amz-tagging-count'}");
    check_keeps(&at, "'Tagging': 'a=b'", 100, false);
    check_keeps(&at, "'ContentType': 'no/tags'", 100, false);
}

static void does_without_what_the_store_lacks(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(
        &faults,
        "{'headers': 'x-amz-tagging', 'status': 501},"
        "{'target': '[?](acl|tagging|object-lock|owner|versions|uploads)|&(versions|uploads)=',"
        " 'status': 501, 'code': 'NotImplemented'}");
    check_keeps(&at, "'ContentType': 'a/b'", 100, false);
    CHECK_NUMBER(proxy_count(&faults, "^[A-Z]+ [^ ]*/acme/"), 2);

    SCOPED(item_list) items = {0};
    open_write oldest;
    CHECK_OK(site_list_range(&at, (source_range){"acme", .limit = 9, .versions = true}, &items));
    CHECK_NUMBER(items.count, 1);
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(!oldest.found);
}

static void check_leaves(const site *at, const char *problem)
{
    SCOPED(item_list) items = {0};
    CHECK_OK(s3_sweep(at, PLAN_REPLACE, false, &items));
    s3_failed_with(&items, "a", problem);
    CHECK(site_holds_text(at, "acme", "a", "old"));
}

static void leaves_an_object_whose_attributes_it_may_not_see(void)
{
    static const char *const CASES[][2] = {
        {"tagging", "cannot keep its tags"},
        {"acl", "cannot keep its ACL"},
        {"object-lock|retention", "cannot keep its retention"},
    };
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    s3_must(&at, "put_object", "{'Key': 'acme/a', 'Body': 'b2xk', 'Tagging': 'a=b'}");
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        proxy_rules(&faults, "{'target': '[?](%s)=', 'status': 403, 'code': 'AccessDenied'}",
                    CASES[i][0]);
        s3_reopen(&at, "transfers", "8");
        check_leaves(&at, CASES[i][1]);
    }
}

static void leaves_another_owners_object(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    s3_must(&at, "put_bucket_acl", "{'GrantFullControl': 'id=test,id=other'}");
    s3_must(&at, "put_object",
            "{'As': 'other', 'Key': 'acme/a', 'Body': 'b2xk',"
            " 'ACL': 'bucket-owner-full-control'}");
    check_leaves(&at, "belongs to other");
}

static void names_archived_objects(void)
{
    SCOPED(site) at = site_open(&S3_ON_MOTO);
    SCOPED(item_list) items = {0};
    site_put(&at, "acme", "warm", "old");
    s3_must(&at, "put_object", "{'Key': 'acme/a', 'Body': 'b2xk', 'StorageClass': 'GLACIER'}");
    CHECK_OK(s3_sweep(&at, PLAN_REPLACE, false, &items));
    CHECK_TEXT(items_named(&items, "a")->problem, "archived in GLACIER");
    CHECK_NUMBER(items_named(&items, "warm")->outcome, ITEM_REPLACED);

    s3_must(&at, "restore_object", "{'Key': 'acme/a', 'RestoreRequest': {'Days': 1}}");
    CHECK_OK(s3_sweep(&at, PLAN_REPLACE, false, &items));
    CHECK_NUMBER(items_named(&items, "a")->outcome, ITEM_REPLACED);
    AUTO(json_t) head = s3_call(&at, "head_object", "{'Key': 'acme/a'}");
    CHECK_TEXT(json_get_text(head, "StorageClass"), "GLACIER");
}

TESTS(TEST(keeps_headers_metadata_and_acl), TEST(keeps_tags_or_leaves_the_object),
      TEST(keeps_storage_class_and_encryption), TEST(keeps_retention_and_legal_hold),
      TEST(buffers_if_the_store_wants_a_checksum), TEST(object_from_parts_may_have_no_acl),
      TEST(plain_object_costs_three_requests_or_two), TEST(acls_can_be_left_unread),
      TEST(asks_for_tags_if_the_store_does_not_count_them), TEST(does_without_what_the_store_lacks),
      TEST(leaves_an_object_whose_attributes_it_may_not_see), TEST(leaves_another_owners_object),
      TEST(names_archived_objects))
