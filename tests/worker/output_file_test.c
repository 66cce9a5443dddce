/* Files of plaintext, which have no name until they are whole. */
#include "worker/output_file.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "tests/support/check.h"

static size_t count_entries(const char *folder)
{
    size_t count = 0;
    DIR *listing = opendir(folder);
    while (listing != NULL && readdir(listing) != NULL) {
        count++;
    }
    CHECK(listing != NULL && closedir(listing) == 0);
    return count - 2;
}

static void check_holds(const char *path, const char *wanted)
{
    SCOPED(buf) content = {0};
    CHECK_OK(file_load(path, 100, &content, ERR));
    CHECK_TEXT(buf_text(&content), wanted);
}

static void appears_whole_and_private(void)
{
    const char *folder = test_folder();
    AUTO(char) path = path_join(folder, "out");
    AUTO(output_file) file = NULL;
    REQUIRE_OK(output_file_open(path, &file, ERR));
    CHECK_OK(output_file_write(file, span_of_text("a false start"), ERR));
    CHECK_OK(output_file_rewind(file, ERR));
    CHECK_OK(output_file_write(file, span_of_text("new"), ERR));
    CHECK(access(path, F_OK) != 0);

    struct stat info;
    CHECK_OK(output_file_commit(file, true, ERR));
    check_holds(path, "new");
    CHECK(stat(path, &info) == 0 && (info.st_mode & 0777) == 0600);
    CHECK_NUMBER(count_entries(folder), 1);
}

static void replaces_a_file_only_on_commit(void)
{
    const char *folder = test_folder();
    AUTO(char) path = path_join(folder, "out");
    REQUIRE_OK(file_create(path, 0644, span_of_text("old"), ERR));
    for (int commits = 0; commits <= 1; commits++) {
        output_file *file = NULL;
        REQUIRE_OK(output_file_open(path, &file, ERR));
        CHECK_OK(output_file_write(file, span_of_text("new"), ERR));
        CHECK_OK(commits ? output_file_commit(file, false, ERR) : ST_OK);
        output_file_free(file);
        check_holds(path, commits ? "new" : "old");
        CHECK_NUMBER(count_entries(folder), 1);
    }
}

static void what_went_into_a_pipe_cannot_be_taken_back(void)
{
    AUTO(char) path = path_join(test_folder(), "pipe");
    REQUIRE(mkfifo(path, 0600) == 0);
    SCOPED(descriptor) far_end = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    AUTO(output_file) file = NULL;
    REQUIRE_OK(output_file_open(path, &file, ERR));
    CHECK_OK(output_file_rewind(file, ERR));
    CHECK_OK(output_file_write(file, span_of_text("x"), ERR));
    CHECK_FAILS(output_file_rewind(file, ERR), ST_RETRY, "after output had begun");

    char got = 0;
    CHECK(read(far_end, &got, 1) == 1 && got == 'x');
}

static void terminal_gets_characters_that_come_in_pieces(void)
{
    SCOPED(descriptor) screen = posix_openpt(O_RDWR | O_NOCTTY);
    REQUIRE(screen >= 0 && grantpt(screen) == 0 && unlockpt(screen) == 0);
    AUTO(output_file) file = NULL;
    REQUIRE_OK(output_file_open(ptsname(screen), &file, ERR));
    CHECK_OK(output_file_write(file, span_of_text("\xe2\x82"), ERR));
    CHECK_FAILS(output_file_commit(file, false, ERR), ST_USAGE, "not text");
    CHECK_OK(output_file_write(file, span_of_text("\xac"), ERR));
    CHECK_OK(output_file_commit(file, false, ERR));

    char shown[4] = "";
    size_t got = 0;
    CHECK_OK(file_read_fully(screen, shown, 3, &got, ERR));
    CHECK_TEXT(shown, "€");
}

TESTS(TEST(appears_whole_and_private), TEST(replaces_a_file_only_on_commit),
      TEST(what_went_into_a_pipe_cannot_be_taken_back),
      TEST(terminal_gets_characters_that_come_in_pieces))
