#include "storage/dir/sync.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "base/file.h"

enum {
    /* syncfs also waits for what other programs have written, so it has to save a good deal. */
    SYNCFS_COUNT_MIN = 8,

    NOT_YET = -1,
};

/* Before Linux 5.8, syncfs reported success even when a write had failed. */
static bool kernel_reports_failures(void)
{
    struct utsname system;
    if (uname(&system) != 0) {
        return false;
    }
    char *rest = NULL;
    const long major = strtol(system.release, &rest, 10);
    return major > 5 || (major == 5 && *rest == '.' && strtol(rest + 1, NULL, 10) >= 8);
}

bool sync_is_local_disk(int fd)
{
    struct statfs info;
    if (fstatfs(fd, &info) != 0) {
        return false;
    }
    const uint32_t type = (uint32_t)info.f_type;
    return type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC;
}

/* Elsewhere, as on FUSE and network filesystems, it may never reach the storage. */
static bool can_trust_syncfs(int fd)
{
    return sync_is_local_disk(fd) && kernel_reports_failures();
}

static int sync_one(const sync_target *target)
{
    if (fsync(target->fd) != 0) {
        return errno;
    }
    SCOPED(descriptor) reached = -1;
    for (size_t i = 0; i < target->levels_above; i++) {
        const descriptor above =
            openat(i == 0 ? target->fd : reached, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        descriptor_clear(&reached);
        reached = above;

        struct stat info;
        if (above < 0 || fstat(above, &info) != 0) {
            return errno;
        }
        if (info.st_dev != target->device) {
            break;
        }
        if (fsync(above) != 0) {
            return errno;
        }
    }
    return 0;
}

/* Syncs the first target, and the others that share its filesystem. */
static void sync_device(sync_target *targets, size_t count)
{
    const dev_t device = targets[0].device;
    size_t calls = 0;
    for (size_t i = 0; i < count; i++) {
        calls += targets[i].device == device ? 1 + targets[i].levels_above : 0;
    }

    /*
     * syncfs reports failures since its descriptor was opened, hence the earliest one. After a
     * failure, fsync tells whose it was.
     */
    const int first = targets[0].fd;
    const bool synced = calls >= SYNCFS_COUNT_MIN && can_trust_syncfs(first) && syncfs(first) == 0;

    /* Starting all the writes before waiting for any lets them overlap. */
    for (size_t i = 1; i < count && !synced; i++) {
        if (targets[i].device == device) {
            sync_file_range(targets[i].fd, 0, 0, SYNC_FILE_RANGE_WRITE);
        }
    }
    for (size_t i = 0; i < count; i++) {
        if (targets[i].device == device) {
            targets[i].failure = synced ? 0 : sync_one(&targets[i]);
        }
    }
}

void sync_all(sync_target *targets, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        targets[i].failure = NOT_YET;
    }
    for (size_t i = 0; i < count; i++) {
        if (targets[i].failure == NOT_YET) {
            sync_device(targets + i, count - i);
        }
    }
}
