#include "storage/dir/identity.h"

#include <fcntl.h>
#include <time.h>

#include "base/clock.h"
#include "storage/dir/tree.h"

static bool time_equal(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static int64_t time_to_us(struct timespec time)
{
    return time.tv_sec * SECOND_US + time.tv_nsec / 1000;
}

bool identity_equal(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino && a->st_size == b->st_size &&
           time_equal(a->st_mtim, b->st_mtim) && time_equal(a->st_ctim, b->st_ctim);
}

/* No call tells how finely a filesystem keeps time, but a round time gives it away. */
static int64_t guess_grain_us(struct timespec time)
{
    if (time.tv_nsec == 0) {
        return 2 * SECOND_US;
    }
    return time.tv_nsec % 10000000 == 0 ? 10 * MILLISECOND_US : 1;
}

bool identity_is_settled(const struct stat *info)
{
    /* The kernel stamps files from the coarse clock, which lags the fine one by up to a tick. */
    const int64_t tick_us = 20 * MILLISECOND_US;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME_COARSE, &now);

    const int64_t age_us = time_to_us(now) - time_to_us(info->st_ctim);
    return age_us >= guess_grain_us(info->st_ctim) || age_us < -tick_us;
}

void identity_settle(const struct stat *info)
{
    while (!identity_is_settled(info)) {
        clock_sleep(MILLISECOND_US);
    }
}

status identity_check(int folder, const char *leaf, const struct stat *known, error *err)
{
    struct stat now;
    if (fstatat(folder, leaf, &now, AT_SYMLINK_NOFOLLOW) != 0) {
        return TREE_FAIL(err, "cannot check whether it has changed");
    }
    return identity_equal(known, &now) ? ST_OK : FAIL(err, ST_CONFLICT, "it has changed");
}
