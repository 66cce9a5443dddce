/* The adopted keyring, where the application acts between its steps or a step is cut short. */
#include <inttypes.h>
#include <unistd.h>

#include "base/clock.h"
#include "kms/gcm.h"
#include "kms/key_file.h"
#include "tests/kms/adopted_fixture.h"
#include "tests/support/check.h"

static status add(toy *app, key_level level, const char *request_id, const char *name)
{
    return app->ring->add(app->ring, &(key_order){level, request_id, &app->tenants, name}, ERR);
}

static status moved(void *log, size_t count, error *err)
{
    (void)err;
    buf_format(log, "%zu moved;", count);
    return ST_OK;
}

static void failed(void *log, const char *tenant, const char *key, const char *problem)
{
    (void)problem;
    buf_format(log, "%s %s failed;", tenant, key);
}

static void check_rewrap(toy *app, key_level level, const char *wanted)
{
    SCOPED(buf) log = {0};
    const rewrap_watcher watcher = {100, moved, failed, &log};
    CHECK_OK(app->ring->rewrap(app->ring, level, &app->tenants, &watcher, ERR));
    CHECK_TEXT(buf_text(&log), wanted);
}

/* acme's keys, such as "KEK1 active, a1 active". The list is paged by ones. */
static void check_keys(toy *app, const char *wanted)
{
    const names acme = {app->tenants.at, 1, 0};
    SCOPED(key_list) all = {0};
    for (size_t before = SIZE_MAX; before != all.count;) {
        before = all.count;
        const key_query query = {&acme, .after = before > 0 ? all.at[before - 1] : NULL, .limit = 1,
                                 .with_parents = true};
        REQUIRE_OK(app->ring->keys(app->ring, &query, &all, ERR));
    }
    SCOPED(names) lines = {0};
    for (size_t i = 0; i < all.count; i++) {
        AUTO(char) line = string_format("%s%" PRId64 " %s", all.at[i]->name, all.at[i]->version,
                                        key_state_name(all.at[i]->state));
        names_add(&lines, line);
    }
    names_sort(&lines);
    CHECK_NUMBER(lines.count, all.count);
    SCOPED(buf) text = {0};
    for (size_t i = 0; i < lines.count; i++) {
        buf_format(&text, "%s%s", i > 0 ? ", " : "", lines.at[i]);
    }
    CHECK_TEXT(buf_text(&text), wanted);
}

/* As if a scan that begins now had found no item at all. */
static status retire_all(toy *app)
{
    SCOPED(key_list) keys = {0};
    SCOPED(key_refs) refs = {0};
    unused_proof proof = {.keys = &refs};
    PASS(app->ring->now(app->ring, &proof.started_us, ERR));
    PASS(app->ring->keys(app->ring, &(key_query){&app->tenants, .with_parents = true}, &keys, ERR));
    for (size_t i = 0; i < keys.count; i++) {
        key_refs_add(&refs, keys.at[i]);
    }
    return app->ring->retire(app->ring, &proof, ERR);
}

static void pages_through_living_and_destroyed_keys(void)
{
    for (int pages = 0; pages < 2; pages++) {
        AUTO(toy) app = toy_new(pages, 0);
        CHECK_OK(add(app, LEVEL_DEK, "one", NULL));
        CHECK_OK(retire_all(app));
        CHECK_OK(add(app, LEVEL_DEK, "two", "a"));
        CHECK_OK(retire_all(app));
        check_keys(app,
                   "KEK1 active, a1 destroyed, a2 retired, a3 active, b1 destroyed, b2 active");
        CHECK(toy_row(app, "acme", "a", 1) == NULL);
    }
}

static void application_rotates(toy *app)
{
    toy_add_dek(app, "acme", "a");
}

static void a_request_supersedes_each_key_once(void)
{
    AUTO(toy) app = toy_new(true, 0);
    app->interferes = application_rotates;
    app->loses_next_reply = true;
    CHECK_FAILS(add(app, LEVEL_DEK, "one", NULL), ST_RETRY, "lost");
    CHECK_OK(add(app, LEVEL_DEK, "one", NULL));
    CHECK_OK(add(app, LEVEL_DEK, "two", "b"));
    CHECK_OK(add(app, LEVEL_DEK, "one", NULL));
    check_keys(app,
               "KEK1 active, a1 superseded, a2 active, b1 superseded, b2 superseded, b3 active");
}

static void a_key_that_the_application_superseded_waits_for_its_cache(void)
{
    AUTO(toy) app = toy_new(true, HOUR_US);
    application_rotates(app);
    CHECK_OK(retire_all(app));
    CHECK_OK(app->ring->notice(app->ring, &app->tenants, ERR));
    CHECK_OK(retire_all(app));
    check_keys(app, "KEK1 active, a1 superseded, a2 active, b1 active");

    CHECK_OK(pg_script(app->db, "UPDATE adopted_keys SET cutoff = cutoff - interval '1h'", ERR));
    CHECK_OK(app->ring->notice(app->ring, &app->tenants, ERR));
    CHECK_OK(retire_all(app));
    check_keys(app, "KEK1 active, a1 retired, a2 active, b1 active");
}

static void a_kek_stays_while_it_wraps_a_key(void)
{
    AUTO(toy) app = toy_new(true, 0);
    CHECK_OK(add(app, LEVEL_KEK, "one", NULL));
    buf_append_byte(&toy_row(app, "acme", "b", 1)->wrapped, 0);
    check_rewrap(app, LEVEL_DEK, "acme b version 1 failed;3 moved;");
    CHECK_OK(app->ring->drop_parents(app->ring, LEVEL_KEK, &app->tenants, ERR));
    CHECK(toy_row(app, "globex", NULL, 1) != NULL);

    CHECK_OK(retire_all(app));
    CHECK_OK(retire_all(app));
    check_keys(app, "KEK1 superseded, KEK2 active, a1 active, b1 active");
    CHECK(toy_row(app, "globex", NULL, 1) == NULL);
}

static void application_rewraps(toy *app)
{
    AUTO(gcm) cipher = gcm_new();
    stored_key *row = toy_row(app, "acme", "a", 1);
    buf_truncate(&row->wrapped, 0);
    CHECK_OK(gcm_wrap_key(cipher, toy_row(app, "acme", NULL, 1)->material, NO_SPAN, row->material,
                          &row->wrapped, ERR));
}

static void a_key_that_changes_under_a_rewrap_is_read_again(void)
{
    AUTO(toy) app = toy_new(true, 0);
    CHECK_OK(add(app, LEVEL_KEK, "one", NULL));
    app->interferes = application_rewraps;
    check_rewrap(app, LEVEL_DEK, "3 moved;1 moved;");
    CHECK_NUMBER(toy_row(app, "acme", "a", 1)->parent_version, 2);
}

static void a_key_that_is_still_there_is_not_destroyed(void)
{
    AUTO(toy) app = toy_new(true, 0);
    CHECK_OK(add(app, LEVEL_DEK, "one", "a"));
    CHECK_OK(retire_all(app));
    app->loses_next_reply = true;
    CHECK_FAILS(retire_all(app), ST_RETRY, "lost");
    check_keys(app, "KEK1 active, a1 retired, a2 active, b1 active");

    app->interferes = application_rewraps;
    CHECK_OK(retire_all(app));
    check_keys(app, "KEK1 active, a1 superseded, a2 active, b1 active");
    CHECK(toy_row(app, "globex", "a", 1) == NULL);
}

static void a_hold_keeps_a_retired_key(void)
{
    AUTO(toy) app = toy_new(true, 0);
    CHECK_OK(add(app, LEVEL_DEK, "one", "a"));
    CHECK_OK(pg_script(app->db, "INSERT INTO holds VALUES ('acme', 'why', 'who', now())", ERR));
    CHECK_OK(retire_all(app));
    CHECK_OK(retire_all(app));
    check_keys(app, "KEK1 active, a1 retired, a2 active, b1 active");
    CHECK(toy_row(app, "globex", "a", 1) == NULL);
}

static key_state state_of_first_root(toy *app)
{
    SCOPED(parent_list) history = {0};
    CHECK_OK(app->ring->drop_parents(app->ring, LEVEL_INTERMEDIATE, NULL, ERR));
    CHECK_OK(app->ring->parents(app->ring, LEVEL_INTERMEDIATE, NULL, &history, ERR));
    return history.count > 0 ? history.at[0].state : KEY_ACTIVE;
}

static void an_old_root_is_needed_for_what_the_application_wraps_late(void)
{
    AUTO(toy) app = toy_new(true, 0);
    CHECK_OK(add(app, LEVEL_INTERMEDIATE, "root", "next"));
    CHECK_FAILS(add(app, LEVEL_KEK, "one", NULL), ST_REFUSED, "does not open the current key");
    CHECK(toy_row(app, "acme", NULL, 2) == NULL);

    check_rewrap(app, LEVEL_KEK, "2 moved;");
    toy_add_kek(app, "acme", "main");
    CHECK_NUMBER(state_of_first_root(app), KEY_SUPERSEDED);
    check_rewrap(app, LEVEL_KEK, "1 moved;");
    CHECK_NUMBER(state_of_first_root(app), KEY_DESTROYED);
}

static void a_root_that_was_never_active_is_remembered_for_receipts(void)
{
    AUTO(toy) app = toy_new(true, 0);
    SCOPED(names) outside = {0};
    erasure result;
    toy_add_kek(app, "acme", "next");
    CHECK_OK(app->ring->erase(app->ring,
                              &(erasure_order){"one", "acme", .reason = "why", .actor = "who"},
                              ERASURE_DESTROYED, &result, ERR));
    REQUIRE_OK(custody_outside_roots(app->keeper, &outside, ERR));
    CHECK_TEXT(outside.count == 1 ? outside.at[0] : NULL, "next");
}

static void nothing_is_wrapped_with_a_root_that_has_changed_since_its_check(void)
{
    AUTO(toy) app = toy_new(true, 0);
    CHECK_OK(add(app, LEVEL_INTERMEDIATE, "root", "next"));
    CHECK_OK(app->ring->check_root(app->ring, NULL, ERR));
    const char *path = settings_get(app->sections[1], "path", "");
    CHECK(unlink(path) == 0);
    CHECK_OK(key_file_create(path, ERR));

    SCOPED(buf) log = {0};
    CHECK_FAILS(app->ring->rewrap(app->ring, LEVEL_KEK, &app->tenants,
                                  &(rewrap_watcher){100, moved, failed, &log}, ERR),
                ST_REFUSED, "is not the key that this name stood for");
    CHECK_TEXT(buf_text(&log), "");
}

static void check_tenants(toy *app, tenant_filter filter, const char *wanted)
{
    SCOPED(names) found = {0};
    CHECK_OK(app->ring->tenants(app->ring, &(tenant_query){filter, .limit = 1}, &found, ERR));
    CHECK_TEXT(found.count == 1 ? found.at[0] : NULL, wanted);
}

static void an_erasure_deletes_once_however_it_is_cut_short(void)
{
    AUTO(toy) app = toy_new(true, 0);
    const erasure_order order = {"one", "acme", .reason = "why", .actor = "who"};
    erasure result;
    app->loses_next_reply = true;
    CHECK_FAILS(app->ring->erase(app->ring, &order, ERASURE_DESTROYED, &result, ERR), ST_RETRY,
                "lost");
    CHECK_OK(app->ring->erase(app->ring, &order, ERASURE_DESTROYED, &result, ERR));
    check_keys(app, "KEK1 destroyed, a1 destroyed, b1 destroyed");
    check_tenants(app, TENANTS_ON_FILE, "acme");
    check_tenants(app, TENANTS_RECREATED, NULL);

    toy_add_kek(app, "acme", "main");
    CHECK_OK(app->ring->erase(app->ring, &order, ERASURE_DESTROYED, &result, ERR));
    check_keys(app, "KEK1 active, KEK1 destroyed, a1 destroyed, b1 destroyed");
    check_tenants(app, TENANTS_RECREATED, "acme");
    check_tenants(app, TENANTS_USABLE, "globex");
    CHECK_OK(add(app, LEVEL_KEK, "two", NULL));
    CHECK(toy_row(app, "acme", NULL, 2) == NULL && toy_row(app, "globex", NULL, 2) != NULL);
}

static void an_empty_store_does_not_show_that_a_root_is_unneeded(void)
{
    AUTO(toy) app = toy_new(true, 0);
    const key_plan plan = {USE_ROTATE_ROOT, .root = "next"};
    CHECK_OK(app->ring->admit(app->ring, &plan, ERR));
    CHECK_OK(add(app, LEVEL_INTERMEDIATE, "root", "next"));
    stored_list_clear(&app->rows);
    CHECK_FAILS(app->ring->admit(app->ring, &plan, ERR), ST_REFUSED, "no key at all");
    CHECK_FAILS(app->ring->drop_parents(app->ring, LEVEL_INTERMEDIATE, NULL, ERR), ST_REFUSED,
                "no key at all");
}

static void a_destroyed_key_that_comes_back_waits_again(void)
{
    AUTO(toy) app = toy_new(true, 0);
    AUTO(char) origin = string_copy(toy_row(app, "acme", "a", 1)->origin);
    CHECK_OK(add(app, LEVEL_DEK, "one", "a"));
    CHECK_OK(retire_all(app));
    CHECK_OK(retire_all(app));
    check_keys(app, "KEK1 active, a1 destroyed, a2 active, b1 active");

    toy_add_dek(app, "acme", "a");
    stored_key *restored = toy_row(app, "acme", "a", 3);
    free(restored->origin);
    restored->origin = TAKE(origin);
    restored->version = 1;
    restored->is_current = false;
    toy_row(app, "acme", "a", 2)->is_current = true;
    toy_add_dek(app, "globex", "b"); /* which puts the rows in order */

    CHECK_OK(app->ring->notice(app->ring, &app->tenants, ERR));
    check_keys(app, "KEK1 active, a1 superseded, a2 active, b1 active");
    CHECK_OK(retire_all(app));
    check_keys(app, "KEK1 active, a1 retired, a2 active, b1 active");
}

static void a_root_that_opens_a_second_copy_is_remembered_too(void)
{
    AUTO(toy) app = toy_new(true, 0);
    AUTO(gcm) cipher = gcm_new();
    AUTO(secret) next = NULL;
    SCOPED(buf) id = {0};
    SCOPED(names) outside = {0};
    erasure result;
    stored_key *kek = toy_row(app, "acme", NULL, 1);
    REQUIRE_OK(root_reveal(app->roots, "next", &next, &id, ERR));
    CHECK_OK(gcm_wrap_key(cipher, next, NO_SPAN, kek->material, &kek->detail, ERR));
    CHECK_OK(app->ring->erase(app->ring,
                              &(erasure_order){"one", "acme", .reason = "why", .actor = "who"},
                              ERASURE_DESTROYED, &result, ERR));
    REQUIRE_OK(custody_outside_roots(app->keeper, &outside, ERR));
    CHECK_TEXT(outside.count == 1 ? outside.at[0] : NULL, "next");
}

TESTS(TEST(pages_through_living_and_destroyed_keys), TEST(a_request_supersedes_each_key_once),
      TEST(a_key_that_the_application_superseded_waits_for_its_cache),
      TEST(a_kek_stays_while_it_wraps_a_key), TEST(a_key_that_changes_under_a_rewrap_is_read_again),
      TEST(a_key_that_is_still_there_is_not_destroyed), TEST(a_hold_keeps_a_retired_key),
      TEST(an_old_root_is_needed_for_what_the_application_wraps_late),
      TEST(an_empty_store_does_not_show_that_a_root_is_unneeded),
      TEST(a_destroyed_key_that_comes_back_waits_again),
      TEST(a_root_that_opens_a_second_copy_is_remembered_too),
      TEST(a_root_that_was_never_active_is_remembered_for_receipts),
      TEST(nothing_is_wrapped_with_a_root_that_has_changed_since_its_check),
      TEST(an_erasure_deletes_once_however_it_is_cut_short))
