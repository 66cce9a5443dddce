#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/support/check.h"

static mode_t mode_of(const char *path)
{
    struct stat info = {0};
    return lstat(path, &info) == 0 ? info.st_mode : 0;
}

static void a_descriptor_is_closed_once_and_errno_is_kept(void)
{
    descriptor fd = open(test_folder(), O_RDONLY | O_CLOEXEC);
    const int number = fd;
    REQUIRE(number >= 0);

    errno = ENOSPC;
    descriptor_clear(&fd);
    descriptor_clear(&fd);
    CHECK_NUMBER(errno, ENOSPC);
    CHECK_NUMBER(fd, -1);
    CHECK_NUMBER(fcntl(number, F_GETFD), -1);
}

static void a_file_is_loaded_up_to_exactly_its_limit(void)
{
    const size_t sizes[] = {1, 65535, 65536, 65537, 200000};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        AUTO(char) path = path_join(test_folder(), "data");
        SCOPED(buf) wanted = {0};
        test_bytes(i, sizes[i], &wanted);
        REQUIRE_OK(file_create(path, 0600, buf_span(&wanted), ERR));

        SCOPED(buf) got = {0};
        buf_append_text(&got, "kept");
        CHECK_OK(file_load(path, sizes[i], &got, ERR));
        span rest = buf_span(&got);
        CHECK(span_equal(span_take(&rest, 4), span_of_text("kept")));
        CHECK(span_equal(rest, buf_span(&wanted)));
        CHECK_FAILS(file_load(path, sizes[i] - 1, &got, ERR), ST_USAGE, "larger than the limit");
    }
}

static void what_cannot_be_loaded_is_named(void)
{
    const char *folder = test_folder();
    AUTO(char) missing = path_join(folder, "missing");
    SCOPED(buf) got = {0};
    CHECK_FAILS(file_load(missing, 100, &got, ERR), ST_USAGE, "missing: No such file");
    CHECK_FAILS(file_load(folder, 100, &got, ERR), ST_USAGE, "Is a directory");
    CHECK(strstr(ERR->message, folder) != NULL);
    CHECK_FAILS(file_load("/dev/zero", 1 << 20, &got, ERR), ST_USAGE, "limit of 1.0 MiB");
}

typedef struct {
    descriptor fd;
    span bytes;
} pipe_writer;

static void *write_and_close(void *argument)
{
    pipe_writer *writer = argument;
    CHECK_OK(file_write_fully(writer->fd, writer->bytes, ERR));
    descriptor_clear(&writer->fd);
    return NULL;
}

static void short_reads_of_a_pipe_are_joined(void)
{
    SCOPED(buf) wanted = {0};
    test_bytes(1, 1 << 20, &wanted);
    int ends[2];
    REQUIRE(pipe2(ends, O_CLOEXEC) == 0);
    SCOPED(descriptor) read_end = ends[0];
    pipe_writer writer = {ends[1], buf_span(&wanted)};
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, write_and_close, &writer) == 0);

    SCOPED(buf) room = {0};
    size_t got = 0;
    CHECK_OK(file_read_fully(read_end, buf_extend(&room, 2 << 20), 2 << 20, &got, ERR));
    descriptor_clear(&read_end);
    pthread_join(thread, NULL);
    CHECK(span_equal(span_of(room.data, got), buf_span(&wanted)));
}

static void a_full_disk_is_an_error_with_a_hint(void)
{
    SCOPED(descriptor) fd = open("/dev/full", O_WRONLY | O_CLOEXEC);
    REQUIRE(fd >= 0);
    CHECK_FAILS(file_write_fully(fd, span_of_text("x"), ERR), ST_FAILED, "No space left");
    CHECK(strstr(ERR->hint, "free some space") != NULL);
}

static void creating_never_overwrites_or_follows_a_link(void)
{
    const char *folder = test_folder();
    AUTO(char) key = path_join(folder, "root.key");
    REQUIRE_OK(file_create(key, 0600, span_of_text("first"), ERR));
    CHECK_NUMBER(mode_of(key), S_IFREG | 0600);
    CHECK_FAILS(file_create(key, 0600, span_of_text("second"), ERR), ST_REFUSED, "already exists");

    SCOPED(buf) got = {0};
    CHECK_OK(file_load(key, 100, &got, ERR));
    CHECK_TEXT(buf_text(&got), "first");

    AUTO(char) link = path_join(folder, "link");
    AUTO(char) target = path_join(folder, "target");
    REQUIRE(symlink(target, link) == 0);
    CHECK_FAILS(file_create(link, 0600, span_of_text("x"), ERR), ST_REFUSED, "already exists");
    CHECK_NUMBER(mode_of(target), 0);
}

static void check_creation_fails(unsigned resource, rlim_t limit, const char *part)
{
    AUTO(char) path = path_join(test_folder(), "root.key");
    struct rlimit usual = {0};
    REQUIRE(getrlimit(resource, &usual) == 0);
    REQUIRE(setrlimit(resource, &(struct rlimit){limit, usual.rlim_max}) == 0);
    const status result = file_create(path, 0600, span_of_text("0123456789"), ERR);
    REQUIRE(setrlimit(resource, &usual) == 0);

    CHECK_FAILS(result, ST_FAILED, part);
    CHECK_NUMBER(mode_of(path), 0);
}

static void a_failed_creation_leaves_no_file(void)
{
    (void)signal(SIGXFSZ, SIG_IGN);
    check_creation_fails(RLIMIT_FSIZE, 5, "root.key: cannot write");

    /* One more descriptor is enough for the file, but not for syncing its folder. */
    const int lowest_free = open("/dev/null", O_RDONLY | O_CLOEXEC);
    REQUIRE(lowest_free >= 0 && close(lowest_free) == 0);
    check_creation_fails(RLIMIT_NOFILE, (rlim_t)lowest_free + 1, "cannot sync");
}

static void folders_are_made_as_needed(void)
{
    const char *folder = test_folder();
    AUTO(char) deep = path_join(folder, "a//b c/d/");
    CHECK_OK(file_make_folders(deep, 0700, ERR));
    CHECK_OK(file_make_folders(deep, 0700, ERR));
    CHECK_NUMBER(mode_of(deep), S_IFDIR | 0700);

    AUTO(char) link = path_join(folder, "link");
    REQUIRE(symlink(deep, link) == 0);
    CHECK_OK(file_make_folders(link, 0700, ERR));
}

static void a_file_does_not_pass_for_a_folder(void)
{
    AUTO(char) file = path_join(test_folder(), "objects");
    AUTO(char) below = path_join(file, "acme");
    REQUIRE_OK(file_create(file, 0600, NO_SPAN, ERR));
    CHECK_FAILS(file_make_folders(file, 0700, ERR), ST_FAILED, "objects: Not a directory");
    CHECK_FAILS(file_make_folders(below, 0700, ERR), ST_FAILED, "Not a directory");
}

/* Takes the path. */
static void check_path(char *path, const char *wanted)
{
    CHECK_TEXT(path, wanted);
    free(path);
}

static void paths_are_joined_and_split(void)
{
    check_path(path_join("a", "b"), "a/b");
    check_path(path_join("a/", "b"), "a/b");
    check_path(path_join("/", "b"), "/b");
    check_path(path_join("a", "/b"), "/b");
    check_path(path_join(".", "b"), "b");
    check_path(path_join("", "b"), "b");

    check_path(path_folder("a/b/keyturn.ini"), "a/b");
    check_path(path_folder("keyturn.ini"), ".");
    check_path(path_folder("/keyturn.ini"), "/");
}

THREADED_TESTS(TEST(a_descriptor_is_closed_once_and_errno_is_kept),
               TEST(a_file_is_loaded_up_to_exactly_its_limit), TEST(what_cannot_be_loaded_is_named),
               TEST(short_reads_of_a_pipe_are_joined), TEST(a_full_disk_is_an_error_with_a_hint),
               TEST(creating_never_overwrites_or_follows_a_link),
               TEST(a_failed_creation_leaves_no_file), TEST(folders_are_made_as_needed),
               TEST(a_file_does_not_pass_for_a_folder), TEST(paths_are_joined_and_split))
