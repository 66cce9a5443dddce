/* Preloaded: while $FULL_DISK/ballast exists, writes to files under $FULL_DISK fail with ENOSPC. */
#include <errno.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool is_on_full_disk(int fd)
{
    const char *top = getenv("FULL_DISK");
    char name[PATH_MAX];
    char path[PATH_MAX] = "";
    if (top == NULL || snprintf(name, sizeof name, "%s/ballast", top) < 0 ||
        access(name, F_OK) != 0) {
        return false;
    }
    return snprintf(name, sizeof name, "/proc/self/fd/%d", fd) > 0 &&
           readlink(name, path, sizeof path - 1) > 0 && strncmp(path, top, strlen(top)) == 0;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved */
ssize_t write(int fd, const void *bytes, size_t size)
{
    if (is_on_full_disk(fd)) {
        errno = ENOSPC;
        return -1;
    }
    return syscall(SYS_write, fd, bytes, size);
}
