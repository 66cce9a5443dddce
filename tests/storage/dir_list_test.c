/* What only a dir source can meet while listing. */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "tests/storage/dir_fixture.h"

#define DEAD_DRAFT ".keyturn-tmp-0123456789abcdef01234567"

static bool failed_with(const item_list *items, const char *name, const char *part)
{
    const item *found = items_named(items, name);
    return found->outcome == ITEM_FAILED && strstr(found->problem, part) != NULL;
}

static void location_survives_a_move(void)
{
    AUTO(settings) section = settings_new("/somewhere/keyturn.ini", 1, "source", "files");
    site_set(section, "type", "dir");
    site_set(section, "path", "objects");
    site_set(section, "prefix", "customers/{tenant}/");
    AUTO(source) store = NULL;
    REQUIRE_OK(source_open(section, &store, ERR));
    CHECK_TEXT(source_describe(store)->location, "objects/customers/{tenant}/");
}

static void missing_top_folder_is_never_an_empty_source(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    SCOPED(buf) marker = {0};
    SCOPED(item_list) items = {0};
    open_write oldest;
    CHECK_OK(site_list(&at, "acme", &items));
    REQUIRE(rmdir(at.app) == 0);

    CHECK_FAILS(source_marker(at.store, false, &marker, ERR), ST_NOT_FOUND, at.app);
    CHECK_FAILS(source_marker(at.store, true, &marker, ERR), ST_FAILED, at.app);
    CHECK_FAILS(site_list(&at, "acme", &items), ST_FAILED, "No such file");
    CHECK_FAILS(source_find(at.store, "acme", "x", &items, ERR), ST_FAILED, "No such file");
    CHECK_FAILS(site_write(&at, "acme", "x", span_of_text("x")), ST_FAILED, "No such file");
    CHECK_FAILS(source_open_write(at.store, "acme", &oldest, ERR), ST_FAILED, "No such file");
    CHECK(access(at.app, F_OK) != 0);

    REQUIRE(symlink(test_folder(), at.app) == 0);
    CHECK_OK(site_write(&at, "acme", "x", span_of_text("x")));
}

static void damaged_marker_is_not_replaced(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    SCOPED(buf) marker = {0};
    dir_scribble(&at, ".keyturn-source", "");
    CHECK_FAILS(source_marker(at.store, true, &marker, ERR), ST_FAILED, "holds no id");

    REQUIRE(unlink(dir_path(&at, ".keyturn-source")) == 0);
    dir_scribble(&at, DEAD_DRAFT, "an earlier attempt");
    CHECK_OK(source_marker(at.store, true, &marker, ERR));
    CHECK_NUMBER(dir_count_drafts(&at), 0);
}

static void what_is_no_file_is_named_and_not_followed(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    site_put(&at, "acme", "plain", "x");
    site_put(&at, "other", "secret", "x");
    dir_scribble(&at, "acme/.keyturn-tmp-mine", "x");
    dir_scribble(&at, "acme/.keyturn-folder/x", "x");
    REQUIRE(symlink("../other", dir_path(&at, "acme/folder-link")) == 0);
    REQUIRE(symlink("../other/secret", dir_path(&at, "acme/" DEAD_DRAFT)) == 0);
    REQUIRE(symlink("../other/secret", dir_path(&at, "acme/link")) == 0);
    REQUIRE(mkfifo(dir_path(&at, "acme/pipe"), 0600) == 0);

    SCOPED(item_list) items = {0};
    REQUIRE_OK(site_list_range(&at, (source_range){"acme", .limit = 1, .tidy = true}, &items));
    CHECK_NUMBER(items.count, 7);
    CHECK(failed_with(&items, ".keyturn-tmp-mine", "reserved"));
    CHECK(failed_with(&items, ".keyturn-folder", "reserved"));
    CHECK(failed_with(&items, DEAD_DRAFT, "reserved"));
    CHECK(failed_with(&items, "folder-link", "symbolic link"));
    CHECK(failed_with(&items, "link", "symbolic link"));
    CHECK(failed_with(&items, "pipe", "FIFO"));

    CHECK_FAILS(source_find(at.store, "acme", "folder-link/secret", &items, ERR), ST_FAILED,
                "symbolic link");
    CHECK_FAILS(site_write(&at, "acme", "folder-link/secret", span_of_text("y")), ST_FAILED,
                "symbolic link");
    CHECK_FAILS(site_write(&at, "acme", "link", span_of_text("y")), ST_FAILED, "symbolic link");
    CHECK_FAILS(site_write(&at, "acme", "pipe", span_of_text("y")), ST_FAILED, "FIFO");
    CHECK_FAILS(site_write(&at, "acme", "plain/x", span_of_text("y")), ST_FAILED, "not a folder");
    CHECK(site_holds_text(&at, "other", "secret", "x"));
}

static void tenants_own_folder_can_fail(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    site_put(&at, "other", "secret", "x");
    REQUIRE(symlink("other", dir_path(&at, "acme")) == 0);

    SCOPED(item_list) items = {0};
    REQUIRE_OK(site_list(&at, "acme", &items));
    REQUIRE(items.count == 1);
    CHECK(failed_with(&items, ".", "symbolic link"));
    CHECK_OK(
        site_list_range(&at, (source_range){"acme", items.at[0].position, .limit = 9}, &items));
    CHECK_NUMBER(items.count, 1);
    CHECK_FAILS(site_list(&at, ".keyturn-source", &items), ST_USAGE, "reserved");
}

static void folder_that_fails_later_fails_every_range_in_it(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    site_put(&at, "acme", "f/1", "x");
    site_put(&at, "acme", "f/2", "x");
    SCOPED(item_list) cut = {0};
    REQUIRE_OK(site_list(&at, "acme", &cut));
    REQUIRE(cut.count == 2);

    AUTO(char) folder = string_copy(dir_path(&at, "acme/f"));
    REQUIRE(rename(folder, dir_path(&at, "moved")) == 0 && symlink("../moved", folder) == 0);
    const span bounds[] = {NO_SPAN, cut.at[0].position, cut.at[1].position, NO_SPAN};
    for (size_t i = 0; i < 3; i++) {
        SCOPED(item_list) items = {0};
        CHECK_OK(site_list_range(&at, (source_range){"acme", bounds[i], bounds[i + 1], .limit = 1},
                                 &items));
        CHECK(items.count == 1 && failed_with(&items, "f", "symbolic link"));
    }
}

static void unreadable_folder_is_named(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    site_put(&at, "acme", "closed/x", "x");
    site_put(&at, "acme", "open/x", "x");
    REQUIRE(chmod(dir_path(&at, "acme/closed"), 0) == 0);

    SCOPED(item_list) items = {0};
    dir_drop_root(&at);
    CHECK_OK(site_list(&at, "acme", &items));
    dir_regain_root();
    CHECK(items.count == 2 && failed_with(&items, "closed", "Permission denied"));
    CHECK(chmod(dir_path(&at, "acme/closed"), 0700) == 0);
}

static void names_have_limits(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    SCOPED(buf) name = {0};
    memset(buf_extend(&name, 256), 'x', 256);
    CHECK_FAILS(site_write(&at, "acme", buf_text(&name), span_of_text("x")), ST_USAGE, "255");
    CHECK_OK(site_write(&at, "acme", buf_text(&name) + 1, span_of_text("x")));

    buf_truncate(&name, 0);
    for (size_t i = 0; i < 64; i++) {
        buf_append_text(&name, "d/");
    }
    buf_append_text(&name, "x");
    CHECK_FAILS(site_write(&at, "acme", buf_text(&name), span_of_text("x")), ST_USAGE, "64 parts");
    CHECK_OK(site_write(&at, "acme", buf_text(&name) + 2, span_of_text("x")));
    site_put(&at, "acme", buf_text(&name), "too deep");

    /* Fewer descriptors than there are levels. */
    const rlim_t before = dir_set_limit(RLIMIT_NOFILE, 24);
    SCOPED(item_list) items = {0};
    CHECK_OK(site_list(&at, "acme", &items));
    dir_set_limit(RLIMIT_NOFILE, before);
    CHECK_NUMBER(items_with(&items, ITEM_PENDING), 2);
    CHECK(failed_with(&items, buf_text(&name), "limit"));
}

static void tidying_removes_dead_drafts_where_the_range_goes(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    site_put(&at, "acme", "a/1", "x");
    site_put(&at, "acme", "b/1", "x");
    site_put(&at, "acme", "b/2", "x");
    dir_scribble(&at, "acme/" DEAD_DRAFT, "dead");
    dir_scribble(&at, "acme/b/" DEAD_DRAFT, "dead");
    dir_scribble(&at, "acme/c/" DEAD_DRAFT, "live");
    SCOPED(descriptor) live = open(dir_path(&at, "acme/c/" DEAD_DRAFT), O_WRONLY | O_CLOEXEC);
    REQUIRE(flock(live, LOCK_EX) == 0);

    SCOPED(item_list) items = {0};
    REQUIRE_OK(site_list(&at, "acme", &items));
    REQUIRE(items.count == 3);
    CHECK_NUMBER(dir_count_drafts(&at), 3);

    open_write oldest;
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(oldest.found && strstr(oldest.what, "acme/c/") != NULL);

    const source_range range = {"acme", items.at[1].position, .limit = 9, .tidy = true};
    CHECK_OK(site_list_range(&at, range, &items));
    CHECK_NUMBER(dir_count_drafts(&at), 1);

    descriptor_clear(&live);
    CHECK_OK(source_open_write(at.store, "acme", &oldest, ERR));
    CHECK(!oldest.found);
}

enum {
    /* With names this long, more than one window's worth. */
    CROWD = 20000,
    CROWD_NAME_SIZE = 250,
    PAGE = 500,
    PAGES = CROWD / PAGE,
    THREADS = 4,
};

typedef struct {
    const site *at;
    const item_list *cut;
    size_t first_page;
} crew;

static void *replace_pages(void *self)
{
    const crew *me = self;
    for (size_t page = me->first_page; page < PAGES; page += THREADS) {
        const item *first = &me->cut->at[page * PAGE];
        const source_range range = {
            "acme",        page > 0 ? first[-1].position : NO_SPAN, first[PAGE - 1].position,
            .limit = PAGE, .scan = page % 8 == 7 ? page : 1,        .tidy = page % 8 == 7,
        };
        SCOPED(item_list) items = {0};
        test_guest guest = {.action = PLAN_REPLACE};
        CHECK_OK(site_list_range(me->at, range, &items));
        CHECK_OK(site_visit(me->at, &items, &guest));
        CHECK(items.count == PAGE && items_with(&items, ITEM_REPLACED) == PAGE);
    }
    return NULL;
}

static void large_folder_is_listed_once_while_it_is_replaced(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    for (size_t i = 0; i < CROWD; i++) {
        AUTO(char) path = string_format("acme/%0*zu", CROWD_NAME_SIZE, i * 7919 % CROWD);
        dir_scribble(&at, path, "x");
    }
    SCOPED(item_list) cut = {0};
    REQUIRE_OK(site_list_range(&at, (source_range){"acme", .limit = PAGE, .scan = 1}, &cut));
    REQUIRE(cut.count == CROWD);

    const rlim_t before = dir_set_limit(RLIMIT_NOFILE, 256);
    pthread_t threads[THREADS];
    crew crews[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        crews[i] = (crew){&at, &cut, i};
        CHECK_NUMBER(pthread_create(&threads[i], NULL, replace_pages, &crews[i]), 0);
    }
    for (size_t i = 0; i < THREADS; i++) {
        pthread_join(threads[i], NULL);
    }
    dir_set_limit(RLIMIT_NOFILE, before);

    size_t right = 0;
    for (size_t i = 0; i < CROWD; i++) {
        right += strtoul(cut.at[i].name, NULL, 10) == i &&
                 site_holds_replaced(&at, "acme", cut.at[i].name, span_of_text("x"));
    }
    CHECK_NUMBER(right, CROWD);
}

/* That a scan does not see a newer file shows that the folder was not read again. */
static void large_folder_is_not_read_again_within_a_scan(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    for (size_t i = 0; i < 1000; i++) {
        AUTO(char) path = string_format("acme/%0*zu", CROWD_NAME_SIZE, i);
        dir_scribble(&at, path, "x");
    }
    const source_range ranges[] = {
        {"acme", .limit = 100, .scan = 1},
        {"acme", .limit = 100, .scan = 1},
        {"acme", .limit = 100, .scan = 0},
        {"acme", .limit = 100, .scan = 1, .tidy = true},
    };
    for (size_t i = 0; i < COUNT_OF(ranges); i++) {
        SCOPED(item_list) items = {0};
        CHECK_OK(site_list_range(&at, ranges[i], &items));
        CHECK_NUMBER(items.count, i < 2 ? 1000 : 1001);
        CHECK_NUMBER(dir_count_drafts(&at), i == 1 || i == 2);
        dir_scribble(&at, "acme/newer", "x");
        dir_scribble(&at, "acme/" DEAD_DRAFT, "dead");
    }
}

THREADED_TESTS(TEST(location_survives_a_move), TEST(missing_top_folder_is_never_an_empty_source),
               TEST(damaged_marker_is_not_replaced),
               TEST(what_is_no_file_is_named_and_not_followed), TEST(tenants_own_folder_can_fail),
               TEST(folder_that_fails_later_fails_every_range_in_it),
               TEST(unreadable_folder_is_named), TEST(names_have_limits),
               TEST(tidying_removes_dead_drafts_where_the_range_goes),
               TEST(large_folder_is_listed_once_while_it_is_replaced),
               TEST(large_folder_is_not_read_again_within_a_scan))
