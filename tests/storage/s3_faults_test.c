/* Ceph behind a proxy that loses, damages and refuses things. */
#include "tests/storage/s3_fixture.h"

#define PUT_OF_A "'method': 'PUT', 'target': '/acme/a$'"
#define GET_OF_A "'method': 'GET', 'target': '/acme/a$'"

/* One that moves in a piece, and one that is streamed. */
static const size_t SIZES[] = {1000, 2 * MIB};

typedef struct {
    site at;
    proxy faults;
    buf content;
    item_list items;
} scene;

static scene scene_open(void)
{
    scene made = {.at = site_open(&S3_ON_CEPH)};
    made.faults = s3_interpose(&made.at);
    CHECK_OK(source_check_replace(made.at.store, false, ERR));
    return made;
}

static void scene_clear(scene *made)
{
    item_list_clear(&made->items);
    buf_clear(&made->content);
    site_clear(&made->at);
    proxy_clear(&made->faults);
}

/* Puts acme/a and lists the tenant, and only then lets the faults begin. */
static void scene_set(scene *made, size_t size, const char *rules)
{
    proxy_reset(&made->faults);
    buf_truncate(&made->content, 0);
    item_list_clear(&made->items);
    s3_put_sized(&made->at, "a", size, &made->content);
    CHECK_OK(site_list(&made->at, "acme", &made->items));
    proxy_rules(&made->faults, "%s", rules);
}

static status scene_replace(scene *made)
{
    test_guest guest = {.action = PLAN_REPLACE};
    const status result = site_visit(&made->at, &made->items, &guest);
    CHECK_NUMBER(guest.releases, guest.streams);
    return result;
}

static void check_replaced_once(scene *made, const char *rules)
{
    for (size_t i = 0; i < COUNT_OF(SIZES); i++) {
        scene_set(made, SIZES[i], rules);
        CHECK_OK(scene_replace(made));
        check_number(items_named(&made->items, "a")->outcome, ITEM_REPLACED, rules, __FILE__,
                     __LINE__);
        CHECK(site_holds_replaced(&made->at, "acme", "a", buf_span(&made->content)));
    }
}

static void passing_faults_are_ridden_out(void)
{
    SCOPED(scene) made = scene_open();
    check_replaced_once(&made, "{" GET_OF_A ", 'times': 2, 'status': 503}");
    check_replaced_once(&made, "{" GET_OF_A ", 'times': 2, 'cut_reply': 10}");
    check_replaced_once(&made, "{'target': 'acl', 'times': 1, 'hang_up': true}");
    check_replaced_once(&made, "{" PUT_OF_A ", 'times': 2, 'status': 500}");
    check_replaced_once(&made, "{" PUT_OF_A ", 'times': 1, 'hang_up': true}");
    check_replaced_once(&made, "{" PUT_OF_A ", 'times': 1, 'status': 400, 'code': 'ExpiredToken'}");
    check_replaced_once(
        &made, "{" PUT_OF_A ", 'times': 1, 'status': 409, 'code': 'ConditionalRequestConflict'}");
}

static void own_write_is_recognised_after_a_lost_reply(void)
{
    SCOPED(scene) made = scene_open();
    check_replaced_once(&made, "{" PUT_OF_A ", 'times': 1, 'forward': true, 'hang_up': true}");
    check_replaced_once(&made, "{" PUT_OF_A ", 'times': 1, 'forward': true, 'status': 504}");
    s3_reopen(&made.at, "timeout", "2s");
    check_replaced_once(&made, "{" PUT_OF_A ", 'times': 1, 'forward': true, 'hang': true}");
}

/* Writes what the guest is about to, but for its last byte. */
static status write_a_twin(test_guest *guest, guest_moment moment, const item *subject, error *err)
{
    (void)subject;
    (void)err;
    const scene *made = guest->context;
    if (moment == MOMENT_LAST_PIECE) {
        SCOPED(buf) twin = {0};
        test_guest_replacement(buf_span(&made->content), &twin);
        twin.data[twin.size - 1] ^= 1;
        made->at.fixture->put(made->at.app, "acme", "a", buf_span(&twin));
    }
    return ST_OK;
}

static void anothers_write_is_not_taken_for_our_own(void)
{
    SCOPED(scene) made = scene_open();
    for (size_t i = 0; i < COUNT_OF(SIZES); i++) {
        scene_set(&made, SIZES[i], "{" PUT_OF_A ", 'times': 1, 'hang_up': true}");
        test_guest guest = {.action = PLAN_REPLACE, .hook = write_a_twin, .context = &made};
        CHECK_OK(site_visit(&made.at, &made.items, &guest));
        CHECK_NUMBER(items_named(&made.items, "a")->outcome, ITEM_CONFLICT);
    }
}

static void write_that_cannot_be_checked_stays_pending(void)
{
    SCOPED(scene) made = scene_open();
    scene_set(&made, SIZES[0],
              "{" PUT_OF_A ", 'times': 1, 'forward': true, 'hang_up': true},"
              "{" GET_OF_A ", 'skip': 1, 'status': 403, 'code': 'AccessDenied'}");
    CHECK_FAILS(scene_replace(&made), ST_RETRY, "cannot tell whether");
    CHECK_NUMBER(items_named(&made.items, "a")->outcome, ITEM_PENDING);
}

static void store_catches_damage_in_transit(void)
{
    SCOPED(scene) made = scene_open();
    static const int OFFSETS[] = {500, -500};
    for (size_t i = 0; i < COUNT_OF(OFFSETS); i++) {
        AUTO(char) rule = string_format("{" PUT_OF_A ", 'times': 1, 'flip_byte': %d}", OFFSETS[i]);
        check_replaced_once(&made, rule);
        CHECK_NUMBER(proxy_count(&made.faults, "^PUT"), 2);
    }
}

static void broken_download_resumes(void)
{
    SCOPED(scene) made = scene_open();
    scene_set(&made, 2 * MIB, "{" GET_OF_A ", 'cut_reply': 200000}");
    SCOPED(buf) seen = {0};
    test_guest guest = {.action = PLAN_READ, .contents = &seen};
    CHECK_OK(site_visit(&made.at, &made.items, &guest));
    CHECK_NUMBER(guest.looks, 1);
    CHECK(span_equal(buf_span(&seen), buf_span(&made.content)));
    CHECK(proxy_count(&made.faults, "^GET") > 10);
}

static void one_bad_object_fails_alone(void)
{
    static const char *const CASES[][2] = {
        {"{" GET_OF_A ", 'status': 500, 'code': 'InternalError'}", "InternalError"},
        {"{" PUT_OF_A ", 'status': 503}", "503"},
        {"{" PUT_OF_A ", 'status': 403, 'code': 'AccessDenied'}", "AccessDenied"},
        {"{" GET_OF_A ", 'status': 404}", "404"},
    };
    SCOPED(scene) made = scene_open();
    site_fill(&made.at, "acme", 3);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        scene_set(&made, SIZES[i % 2], CASES[i][0]);
        CHECK_OK(scene_replace(&made));
        s3_failed_with(&made.items, "a", CASES[i][1]);
        CHECK_NUMBER(items_with(&made.items, ITEM_REPLACED), 3);
        CHECK(site_holds(&made.at, "acme", "a", buf_span(&made.content)));
    }
    CHECK_NUMBER(s3_count(&made.at, "list_objects_v2", "Contents"), 4);
}

static void outage_ends_the_call_and_blames_no_object(void)
{
    static const char *const OUTAGES[] = {"{'status': 500}", "{'method': 'PUT', 'status': 502}",
                                          "{'hang_up': true}"};
    SCOPED(scene) made = scene_open();
    site_fill(&made.at, "acme", 3);
    for (size_t i = 0; i < COUNT_OF(OUTAGES); i++) {
        scene_set(&made, SIZES[0], OUTAGES[i]);
        CHECK_FAILS(scene_replace(&made), ST_RETRY, "");
        CHECK_NUMBER(items_with(&made.items, ITEM_PENDING), 4);
    }
    SCOPED(item_list) listed = {0};
    CHECK_FAILS(site_list(&made.at, "acme", &listed), ST_RETRY, "127.0.0.1");

    proxy_reset(&made.faults);
    CHECK_OK(scene_replace(&made));
    CHECK_NUMBER(items_with(&made.items, ITEM_REPLACED), 4);
}

static status stop_when_asked(test_guest *guest, guest_moment moment, const item *subject,
                              error *err)
{
    (void)guest;
    (void)subject;
    return moment == MOMENT_PROCEED ? FAIL(err, ST_STOPPED, "the lease is lost") : ST_OK;
}

static void asks_to_proceed_while_it_waits(void)
{
    static const char *const WAITS[] = {"{'hang': true}", "{'status': 503, 'code': 'SlowDown'}"};
    SCOPED(scene) made = scene_open();
    for (size_t i = 0; i < COUNT_OF(WAITS); i++) {
        scene_set(&made, SIZES[0], WAITS[i]);
        test_guest guest = {.action = PLAN_READ, .hook = stop_when_asked};
        CHECK_FAILS(site_visit(&made.at, &made.items, &guest), ST_STOPPED, "the lease is lost");
        CHECK(proxy_count(&made.faults, "^") <= 2);
    }
}

static status write_after_look(test_guest *guest, guest_moment moment, const item *subject,
                               error *err)
{
    (void)err;
    if (moment == MOMENT_LOOK) {
        site_put(guest->context, "acme", subject->name, "newer");
    }
    return ST_OK;
}

static void delete_spares_a_newer_write_and_survives_a_lost_reply(void)
{
    SCOPED(scene) made = scene_open();
    scene_set(&made, SIZES[0],
              "{'method': 'DELETE', 'times': 1, 'forward': true, 'hang_up': true}");
    test_guest guest = {.action = PLAN_DELETE, .hook = write_after_look, .context = &made.at};
    CHECK_OK(site_visit(&made.at, &made.items, &guest));
    CHECK_NUMBER(items_named(&made.items, "a")->outcome, ITEM_CONFLICT);
    CHECK(site_holds_text(&made.at, "acme", "a", "newer"));

    guest.hook = NULL;
    CHECK_OK(site_visit(&made.at, &made.items, &guest));
    CHECK_NUMBER(items_named(&made.items, "a")->outcome, ITEM_DELETED);
    CHECK(site_lacks(&made.at, "acme", "a"));
}

TESTS(TEST(passing_faults_are_ridden_out), TEST(own_write_is_recognised_after_a_lost_reply),
      TEST(anothers_write_is_not_taken_for_our_own),
      TEST(write_that_cannot_be_checked_stays_pending), TEST(store_catches_damage_in_transit),
      TEST(broken_download_resumes), TEST(one_bad_object_fails_alone),
      TEST(outage_ends_the_call_and_blames_no_object), TEST(asks_to_proceed_while_it_waits),
      TEST(delete_spares_a_newer_write_and_survives_a_lost_reply))
