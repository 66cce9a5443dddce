/* Objects whose metadata is part of the item: it is shown, changed along with the bytes, and
 * guarded. */
#include "base/encoding.h"
#include "tests/storage/s3_fixture.h"
#include "tests/support/script.h"

#define OLD_METADATA "{'key': 'old', 'stale': 'x', 'owner': 'ann'}"

static const attribute CHANGES[] = {{"key", "new"}, {"stale", NULL}, {"sum", "1"}};

/* Buffered, streamed, and in parts. */
static const struct {
    const contract_fixture *store;
    size_t size;
    bool offline; /* neither server makes a completion conditional */
} CASES[] = {{&S3_ON_CEPH, 100, false}, {&S3_ON_CEPH, 200000, false}, {&S3_ON_MOTO, 6 * MIB, true}};

static site open_with_parts(const contract_fixture *store)
{
    site at = site_open(store);
    s3_reopen(&at, "multipart_threshold", "5MiB");
    s3_reopen(&at, "part_size", "5MiB");
    return at;
}

static void put_with_metadata(const site *at, size_t size, buf *content)
{
    SCOPED(buf) body = {0};
    test_bytes(size, size, content);
    base64_encode(buf_span(content), &body);
    s3_must(at, "put_object", "{'Key': 'acme/a', 'Body': '%s', 'Metadata': " OLD_METADATA "}",
            buf_text(&body));
}

static status sweep(const site *at, test_guest *guest, bool offline, item_list *items)
{
    visitor rules = test_guest_visitor(guest);
    rules.offline = offline;
    PASS(site_list(at, "acme", items));
    return source_visit(at->store, items->at, items->count, &rules, ERR);
}

static void check_metadata(const site *at, const char *wanted)
{
    AUTO(json_t) head = s3_call(at, "head_object", "{'Key': 'acme/a'}");
    AUTO(json_t) expected = script_json(wanted);
    CHECK(json_equal(json_object_get(head, "Metadata"), expected));
}

static status check_shown(test_guest *guest, guest_moment moment, const item *subject, error *err)
{
    (void)guest;
    (void)err;
    if (moment != MOMENT_PROCEED) {
        CHECK_NUMBER(subject->attributes.count, 3);
        CHECK_TEXT(attribute_value(subject->attributes, "key"), "old");
    }
    return ST_OK;
}

static void a_rehearsal_feeds_the_object_twice_and_changes_only_its_fields(void)
{
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        SCOPED(site) at = open_with_parts(CASES[i].store);
        SCOPED(buf) content = {0};
        SCOPED(item_list) items = {0};
        put_with_metadata(&at, CASES[i].size, &content);
        test_guest guest = {PLAN_REPLACE, .changes = {CHANGES, COUNT_OF(CHANGES)},
                            .rehearses = true, .hook = check_shown};
        REQUIRE_OK(sweep(&at, &guest, CASES[i].offline, &items));
        CHECK_NUMBER(guest.completed, 2);
        CHECK(site_holds_replaced(&at, "acme", "a", buf_span(&content)));
        check_metadata(&at, "{'key': 'new', 'sum': '1', 'owner': 'ann'}");
    }
}

/* A copy onto itself keeps the ETag, so If-Match does not see it. */
static status change_owner(test_guest *guest, guest_moment moment, const item *subject, error *err)
{
    (void)subject;
    (void)err;
    const site *at = guest->context;
    if (moment == MOMENT_LAST_PIECE && guest->completed == 0) {
        s3_must(at, "copy_object",
                "{'Key': 'acme/a', 'CopySource': '%s/acme/a', 'MetadataDirective': 'REPLACE',"
                "'Metadata': {'key': 'old', 'owner': 'bob'}}",
                ((const s3_bucket *)at->app)->name);
    }
    return ST_OK;
}

static void a_change_of_metadata_during_the_rewrite_is_kept(void)
{
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        SCOPED(site) at = open_with_parts(CASES[i].store);
        SCOPED(buf) content = {0};
        SCOPED(item_list) items = {0};
        put_with_metadata(&at, CASES[i].size, &content);
        test_guest guest = {PLAN_REPLACE, .changes = {CHANGES, COUNT_OF(CHANGES)},
                            .hook = change_owner, .context = &at};
        REQUIRE_OK(sweep(&at, &guest, CASES[i].offline, &items));
        CHECK_NUMBER(items_named(&items, "a")->outcome, ITEM_REPLACED);
        CHECK(site_holds_replaced(&at, "acme", "a", buf_span(&content)));
        check_metadata(&at, "{'key': 'new', 'sum': '1', 'owner': 'bob'}");
    }
}

TESTS(TEST(a_rehearsal_feeds_the_object_twice_and_changes_only_its_fields),
      TEST(a_change_of_metadata_during_the_rewrite_is_kept))
