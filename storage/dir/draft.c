#include "storage/dir/draft.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/crash.h"
#include "base/secret.h"
#include "storage/dir/tree.h"
#include "storage/prefix.h"

static const char START[] = RESERVED_START "tmp-";

enum {
    RANDOM_SIZE = 12,
    CREATE_TRIES = 100,

    /* Large, aligned writes cost the kernel half of what a format's odd-sized pieces do. */
    BLOCK_SIZE = 256 << 10,
    STRIDE_SIZE = 8 * BLOCK_SIZE,
};

/* ST_CONFLICT if someone took it for dead between its creation and its lock. */
static status try_create(int folder, mode_t mode, draft *out, error *err)
{
    SCOPED(buf) id = {0};
    PASS(random_hex(RANDOM_SIZE, &id, err));
    (void)snprintf(out->name, sizeof out->name, "%s%s", START, buf_text(&id));

    out->folder = folder;
    out->fd = openat(folder, out->name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (out->fd < 0) {
        out->write_errno = errno;
        return TREE_FAIL(err, "cannot create a temporary file");
    }
    const bool locked = flock(out->fd, LOCK_EX | LOCK_NB) == 0;
    if ((!locked && errno != EWOULDBLOCK) || fstat(out->fd, &out->info) != 0) {
        return TREE_FAIL(err, "cannot lock a temporary file");
    }
    if (!locked || out->info.st_nlink == 0) {
        return FAIL(err, ST_CONFLICT, "another process keeps taking its temporary file");
    }
    return ST_OK;
}

status draft_create(int folder, mode_t mode, draft *out, error *err)
{
    status result = ST_CONFLICT;
    for (int i = 0; i < CREATE_TRIES && result == ST_CONFLICT; i++) {
        draft_clear(out);
        result = try_create(folder, mode, out, err);
    }
    return result;
}

void draft_clear(draft *file)
{
    if (file->fd >= 0 && file->name[0] != '\0') {
        unlinkat(file->folder, file->name, 0);
    }
    descriptor_clear(&file->fd);
    buf_clear(&file->held);
    *file = NO_DRAFT;
}

static status write_out(draft *file, span bytes, error *err)
{
    if (file_write_fully(file->fd, bytes, err) != ST_OK) {
        file->write_errno = errno;
        return ST_FAILED;
    }
    file->size += bytes.size;
    return ST_OK;
}

static status write_block(draft *file, error *err)
{
    PASS(write_out(file, buf_span(&file->held), err));
    buf_truncate(&file->held, 0);

    /* The disk works while the rest is encrypted. A failure is reported by the sync to come. */
    if (file->size % STRIDE_SIZE == 0) {
        sync_file_range(file->fd, (off_t)(file->size - STRIDE_SIZE), STRIDE_SIZE,
                        SYNC_FILE_RANGE_WRITE);
    }
    return ST_OK;
}

static status write_to_draft(void *self, span bytes, bool last, error *err)
{
    draft *file = self;
    if (last && file->held.size == 0) {
        return write_out(file, bytes, err);
    }
    while (bytes.size > 0) {
        buf_append(&file->held, span_take(&bytes, BLOCK_SIZE - file->held.size));
        if (file->held.size == BLOCK_SIZE) {
            PASS(write_block(file, err));
        }
    }
    if (last) {
        PASS(write_out(file, buf_span(&file->held), err));
        buf_clear(&file->held);
    }
    return ST_OK;
}

sink draft_sink(draft *file)
{
    return (sink){write_to_draft, file};
}

status draft_place(draft *file, const char *leaf, error *err)
{
    if (renameat(file->folder, file->name, file->folder, leaf) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot rename its temporary file");
    }
    CRASH_POINT("dir:one-renamed");
    file->name[0] = '\0';
    return ST_OK;
}

bool draft_is_entry(int folder, const struct dirent *entry)
{
    if (!text_starts_with(entry->d_name, START)) {
        return false;
    }
    const char *id = entry->d_name + strlen(START);
    const size_t digits = strspn(id, "0123456789abcdef");
    if (digits != (size_t)RANDOM_SIZE * 2 || id[digits] != '\0') {
        return false;
    }
    if (entry->d_type != DT_UNKNOWN) {
        return entry->d_type == DT_REG;
    }
    struct stat info;
    return fstatat(folder, entry->d_name, &info, AT_SYMLINK_NOFOLLOW) != 0 || S_ISREG(info.st_mode);
}

/* The lock is shared, so that two who ask at once do not take each other for its writer. */
static bool lock_if_dead(int folder, const char *name, descriptor *fd)
{
    *fd = openat(folder, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    return *fd >= 0 && flock(*fd, LOCK_SH | LOCK_NB) == 0;
}

void draft_remove_if_dead(int folder, const char *name)
{
    SCOPED(descriptor) fd = -1;
    if (lock_if_dead(folder, name, &fd)) {
        unlinkat(folder, name, 0);
    }
}

bool draft_is_live(int folder, const char *name, int64_t *age_us)
{
    SCOPED(descriptor) fd = -1;
    if (lock_if_dead(folder, name, &fd)) {
        return false;
    }
    struct statx info = {0};
    if (statx(folder, name, AT_SYMLINK_NOFOLLOW, STATX_BTIME, &info) != 0 && errno == ENOENT) {
        return false;
    }

    /* Its other times move with each write, so without a birth time it could be of any age. */
    int64_t born_us = 0;
    if ((info.stx_mask & STATX_BTIME) != 0) {
        born_us = info.stx_btime.tv_sec * SECOND_US + info.stx_btime.tv_nsec / 1000;
    }
    const int64_t now_us = clock_now_us();
    *age_us = MAX_OF(now_us - born_us, 0) + 1;
    return true;
}
