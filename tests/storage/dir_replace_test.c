/* What only a dir source can meet while replacing. */
#include <fcntl.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/file.h"
#include "tests/storage/dir_fixture.h"

static const char ACCESS_ACL[] = "system.posix_acl_access";

static void append_acl(uint32_t user, buf *out)
{
    const struct posix_acl_xattr_header header = {POSIX_ACL_XATTR_VERSION};
    const struct posix_acl_xattr_entry entries[] = {
        {ACL_USER_OBJ, 7, UINT32_MAX}, {ACL_USER, 4, user},        {ACL_GROUP_OBJ, 5, UINT32_MAX},
        {ACL_MASK, 5, UINT32_MAX},     {ACL_OTHER, 0, UINT32_MAX},
    };
    buf_append(out, span_of(&header, sizeof header));
    buf_append(out, span_of(entries, sizeof entries));
}

static bool has_attribute(const char *path, const char *name, span wanted)
{
    char value[256];
    const ssize_t size = getxattr(path, name, value, sizeof value);
    return size >= 0 && span_equal(span_of(value, (size_t)size), wanted);
}

static void rewrite_both(const site *at, bool by_write)
{
    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    if (by_write) {
        CHECK_OK(site_write(at, "acme", "item-0000", span_of_text("written")));
        CHECK_OK(site_write(at, "acme", "item-0001", span_of_text("written")));
    } else {
        CHECK_OK(site_sweep(at, "acme", &items, &guest));
        CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 2);
    }
}

static void keeps_mode_owner_and_attributes(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    SCOPED(buf) own = {0};
    SCOPED(buf) inherited = {0};
    append_acl(1111, &own);
    append_acl(2222, &inherited);
    site_fill(&at, "acme", 2);
    AUTO(char) rich = string_copy(dir_path(&at, "acme/item-0000"));
    AUTO(char) bare = string_copy(dir_path(&at, "acme/item-0001"));

    const uid_t owner = geteuid() == 0 ? 1234 : geteuid();
    const gid_t group = geteuid() == 0 ? 5678 : getegid();
    REQUIRE(chown(rich, owner, group) == 0 && setxattr(rich, "user.note", "a\0b", 3, 0) == 0);
    REQUIRE(setxattr(rich, "user.empty", "", 0, 0) == 0);
    REQUIRE(setxattr(rich, ACCESS_ACL, own.data, own.size, 0) == 0 && chmod(rich, 06750) == 0);
    REQUIRE(chmod(bare, 0440) == 0 && utimensat(AT_FDCWD, bare, (struct timespec[2]){0}, 0) == 0);
    REQUIRE(setxattr(dir_path(&at, "acme"), "system.posix_acl_default", inherited.data,
                     inherited.size, 0) == 0);

    for (int by_write = 0; by_write < 2; by_write++) {
        rewrite_both(&at, by_write);
        struct stat info;
        REQUIRE(stat(rich, &info) == 0);
        CHECK(info.st_uid == owner && info.st_gid == group && (info.st_mode & ALLPERMS) == 06750);
        CHECK(has_attribute(rich, "user.note", span_of("a\0b", 3)));
        CHECK(has_attribute(rich, "user.empty", span_of_text("")));
        CHECK(has_attribute(rich, ACCESS_ACL, buf_span(&own)));
        REQUIRE(stat(bare, &info) == 0);
        CHECK((info.st_mode & ALLPERMS) == 0440 && info.st_mtime != 0);
        CHECK(getxattr(bare, ACCESS_ACL, NULL, 0) < 0);
    }
}

static void leaves_what_it_may_not_read_or_keep(void)
{
    const bool is_root = geteuid() == 0;
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    site_fill(&at, "acme", 2);
    REQUIRE(chmod(dir_path(&at, "acme"), 0777) == 0 &&
            chmod(dir_path(&at, "acme/item-0000"), 0) == 0);

    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    dir_drop_root(&at);
    site_put(&at, "acme", "own", "own");
    CHECK_OK(site_sweep(&at, "acme", &items, &guest));
    dir_regain_root();

    CHECK_TEXT(items_named(&items, "item-0000")->problem, "cannot open: Permission denied");
    CHECK_NUMBER(items_named(&items, "own")->outcome, ITEM_REPLACED);
    CHECK_NUMBER(dir_count_drafts(&at), 0);
    if (is_root) {
        CHECK_TEXT(items_named(&items, "item-0001")->problem,
                   "cannot keep its owner 0:0: Operation not permitted");
        CHECK(site_holds_text(&at, "acme", "item-0001", "item-0001"));
    }
}

typedef struct {
    const site *at;
    status verdict;
} scribbler;

static status scribble(test_guest *guest, guest_moment moment, const item *subject, error *err)
{
    (void)subject;
    const scribbler *writer = guest->context;
    if (moment != MOMENT_LAST_PIECE) {
        return ST_OK;
    }
    dir_scribble(writer->at, "acme/x", "new");
    return writer->verdict == ST_OK ? ST_OK : FAIL(err, writer->verdict, "a torn read");
}

static void write_in_place_is_a_conflict_and_not_damage(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    for (size_t i = 0; i < 30; i++) {
        dir_scribble(&at, "acme/x", "old");
        SCOPED(item_list) items = {0};
        scribbler writer = {&at, i % 3 == 0 ? ST_CORRUPT : ST_OK};
        test_guest guest = {i % 2 ? PLAN_READ : PLAN_REPLACE, .hook = scribble, .context = &writer};
        CHECK_OK(site_sweep(&at, "acme", &items, &guest));
        CHECK_NUMBER(items_with(&items, ITEM_CONFLICT), 1);
        CHECK(site_holds_text(&at, "acme", "x", "new"));
    }
    CHECK_NUMBER(dir_count_drafts(&at), 0);
}

static void file_that_turns_into_something_else_is_left(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    site_fill(&at, "acme", 3);
    SCOPED(item_list) items = {0};
    REQUIRE_OK(site_list(&at, "acme", &items));
    REQUIRE(unlink(dir_path(&at, "acme/item-0000")) == 0 &&
            unlink(dir_path(&at, "acme/item-0001")) == 0);
    REQUIRE(mkfifo(dir_path(&at, "acme/item-0000"), 0600) == 0);
    REQUIRE(symlink("item-0002", dir_path(&at, "acme/item-0001")) == 0);

    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK_TEXT(items_named(&items, "item-0000")->problem, "is a FIFO, not a file");
    CHECK_TEXT(items_named(&items, "item-0001")->problem, "is a symbolic link, not a file");
    CHECK(site_holds_replaced(&at, "acme", "item-0002", span_of_text("item-0002")));
}

static status stop_when_waiting(test_guest *guest, guest_moment moment, const item *subject,
                                error *err)
{
    (void)subject;
    size_t *asks = guest->context;
    return moment == MOMENT_PROCEED && ++*asks > 50 ? FAIL(err, ST_STOPPED, "stopped") : ST_OK;
}

static void held_lock_makes_conflicts_of_its_folder_only(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    site_fill(&at, "acme", 3);
    site_put(&at, "acme", "item-0001.d/free", "x");
    SCOPED(descriptor) lock = open(dir_path(&at, "acme"), O_RDONLY | O_CLOEXEC);
    REQUIRE(flock(lock, LOCK_EX) == 0);

    SCOPED(item_list) items = {0};
    size_t asks = 0;
    test_guest impatient = {PLAN_REPLACE, .hook = stop_when_waiting, .context = &asks};
    CHECK_FAILS(site_sweep(&at, "acme", &items, &impatient), ST_STOPPED, "stopped");

    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK(items_with(&items, ITEM_CONFLICT) == 3 && items_with(&items, ITEM_REPLACED) == 1);
    CHECK_FAILS(site_write(&at, "acme", "item-0000", span_of_text("x")), ST_RETRY, "locked");
    CHECK(site_holds_text(&at, "acme", "item-0000", "item-0000"));
    CHECK_NUMBER(dir_count_drafts(&at), 0);

    descriptor_clear(&lock);
    CHECK_OK(site_visit(&at, &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 4);
}

static status die_before_commit(test_guest *guest, guest_moment moment, const item *subject,
                                error *err)
{
    (void)subject;
    (void)err;
    if (moment == MOMENT_LAST_PIECE && guest->completed == 2) {
        (void)raise(SIGKILL);
    }
    return ST_OK;
}

static void crash_leaves_drafts_that_tidying_removes(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    SCOPED(item_list) items = {0};
    site_fill(&at, "acme", 3);
    const pid_t child = fork();
    if (child == 0) {
        test_guest guest = {.action = PLAN_REPLACE, .hook = die_before_commit};
        _exit((int)site_sweep(&at, "acme", &items, &guest));
    }
    int ending = 0;
    REQUIRE(child > 0 && waitpid(child, &ending, 0) == child && WIFSIGNALED(ending));
    CHECK(dir_count_drafts(&at) > 0);

    CHECK_OK(site_list_range(&at, (source_range){"acme", .limit = 9, .tidy = true}, &items));
    CHECK_NUMBER(items.count, 3);
    CHECK_NUMBER(dir_count_drafts(&at), 0);
    CHECK(site_holds_text(&at, "acme", "item-0002", "item-0002"));
}

/* Needs room for the items and one more small one, but not for a second large one. */
static void replace_without_room(const site *at, span large, const char *reason)
{
    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_sweep(at, "acme", &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), items.count - 1);
    const char *problem = items_named(&items, "large")->problem;
    CHECK(problem != NULL && strstr(problem, reason) != NULL);

    CHECK_FAILS(site_write(at, "acme", "large", large), ST_FAILED, reason);
    CHECK(site_holds(at, "acme", "large", large));
    CHECK_NUMBER(dir_count_drafts(at), 0);
}

/* The mount is this process's own, and ends with it. */
static bool mount_small_disk(const char *path)
{
    return unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
           mount("small", path, "tmpfs", 0, "size=1m") == 0;
}

static void full_disk_loses_nothing(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    const bool mounted = mount_small_disk(at.app);
    SCOPED(buf) large = {0};
    test_bytes(1, 600 << 10, &large);
    at.fixture->put(at.app, "acme", "large", buf_span(&large));
    site_fill(&at, "acme", 90);

    (void)signal(SIGXFSZ, SIG_IGN);
    const rlim_t before = dir_set_limit(RLIMIT_FSIZE, 300 << 10);
    replace_without_room(&at, buf_span(&large), mounted ? "No space left" : "File too large");
    dir_set_limit(RLIMIT_FSIZE, before);
    CHECK(!mounted || umount(at.app) == 0);
}

static void one_visit_spans_nested_mounts(void)
{
    SCOPED(site) at = site_open(&DIR_FIXTURE);
    site_fill(&at, "acme", 20);
    REQUIRE(mkdir(dir_path(&at, "acme/item-0009.d"), 0700) == 0);
    const bool mounted = mount_small_disk(dir_path(&at, "acme/item-0009.d"));
    CHECK_OK(site_write(&at, "acme", "item-0009.d/new/x", span_of_text("x")));

    SCOPED(item_list) items = {0};
    test_guest guest = {.action = PLAN_REPLACE};
    CHECK_OK(site_sweep(&at, "acme", &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 21);
    CHECK(site_holds_replaced(&at, "acme", "item-0009.d/new/x", span_of_text("x")));
    CHECK(!mounted || umount(dir_path(&at, "acme/item-0009.d")) == 0);
}

TESTS(TEST(keeps_mode_owner_and_attributes), TEST(leaves_what_it_may_not_read_or_keep),
      TEST(write_in_place_is_a_conflict_and_not_damage),
      TEST(file_that_turns_into_something_else_is_left),
      TEST(held_lock_makes_conflicts_of_its_folder_only),
      TEST(crash_leaves_drafts_that_tidying_removes), TEST(full_disk_loses_nothing),
      TEST(one_visit_spans_nested_mounts))
