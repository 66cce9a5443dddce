#include "tests/storage/dir_fixture.h"

#include <fcntl.h>
#include <fts.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/file.h"

static void *create(settings *section)
{
    char *top = string_copy(test_folder());
    site_set(section, "type", "dir");
    site_set(section, "path", top);
    return top;
}

static void write_file(const char *path, span content)
{
    AUTO(char) folder = path_folder(path);
    CHECK_OK(file_make_folders(folder, 0755, ERR));
    SCOPED(descriptor) fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    CHECK_OK(file_write_fully(fd, content, ERR));
}

static descriptor lock_folder_of(const char *path)
{
    AUTO(char) folder = path_folder(path);
    CHECK_OK(file_make_folders(folder, 0755, ERR));
    const descriptor fd = open(folder, O_RDONLY | O_CLOEXEC);
    CHECK(flock(fd, LOCK_EX) == 0);
    return fd;
}

static void put(void *app, const char *tenant, const char *name, span content)
{
    AUTO(char) path = string_format("%s/%s/%s", (const char *)app, tenant, name);
    AUTO(char) scratch = string_format("%s/scratch-%d", (const char *)app, gettid());
    write_file(scratch, content);

    descriptor lock = lock_folder_of(path);
    CHECK(rename(scratch, path) == 0);
    descriptor_clear(&lock);
}

static bool get(void *app, const char *tenant, const char *name, buf *content)
{
    AUTO(char) path = string_format("%s/%s/%s", (const char *)app, tenant, name);
    return access(path, F_OK) == 0 && CHECK_OK(file_load(path, SIZE_MAX, content, ERR));
}

static void remove_file(void *app, const char *tenant, const char *name)
{
    AUTO(char) path = string_format("%s/%s/%s", (const char *)app, tenant, name);
    descriptor lock = lock_folder_of(path);
    CHECK(unlink(path) == 0);
    descriptor_clear(&lock);
}

static const char *const ODD_NAMES[] = {
    "a/b",
    "a/b.c/d",
    "a.b",
    "a-b",
    "a\1",
    "a0/x",
    "a b+c=d%20?#&",
    "é/ü",
    "line\nbreak",
    "\xff\xfe",
    "-rf",
    "...",
    ".hidden",
    "back\\slash",
    "1/2/3/4/5/6/7/8/9/x",
    "1/2/3/4/5/6/7/8/y",
    "1/2/3/4/5/6/7/z",
    "x.keyturn-tmp",
    NULL,
};

static const char *const BAD_NAMES[] = {
    "/etc", "../other/x", "a/../b",          "a//b",           "./a", ".",
    "..",   "a/",         ".keyturn-source", "a/.keyturn-x/b", NULL,
};

const contract_fixture DIR_FIXTURE = {
    .create = create,
    .destroy = free,
    .put = put,
    .get = get,
    .remove = remove_file,
    .odd_names = ODD_NAMES,
    .bad_names = BAD_NAMES,
    .large_size = (1 << 20) + 17,
};

const char *dir_path(const site *at, const char *relative)
{
    static _Thread_local char path[4096];

    (void)snprintf(path, sizeof path, "%s/%s", (const char *)at->app, relative);
    return path;
}

void dir_scribble(const site *at, const char *relative, const char *text)
{
    write_file(dir_path(at, relative), span_of_text(text));
}

size_t dir_count_drafts(const site *at)
{
    size_t count = 0;
    FTS *walk = fts_open((char *[]){at->app, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
    for (const FTSENT *entry = fts_read(walk); entry != NULL; entry = fts_read(walk)) {
        count += text_starts_with(entry->fts_name, ".keyturn-tmp-");
    }
    fts_close(walk);
    return count;
}

rlim_t dir_set_limit(int resource, rlim_t value)
{
    struct rlimit limit = {0};
    CHECK(getrlimit((unsigned)resource, &limit) == 0);
    const rlim_t before = limit.rlim_cur;
    limit.rlim_cur = value;
    CHECK(setrlimit((unsigned)resource, &limit) == 0);
    return before;
}

void dir_drop_root(const site *at)
{
    const uid_t nobody = 65534;
    CHECK(getuid() != 0 || (chown(at->app, nobody, nobody) == 0 && seteuid(nobody) == 0));
}

void dir_regain_root(void)
{
    CHECK(seteuid(getuid()) == 0);
}
