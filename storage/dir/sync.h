/* Making many files or folders durable at once. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

typedef struct {
    int fd;
    dev_t device;
    int failure; /* set to an errno, or to 0 once it is durable */

    /* How many of the folders above it may be new, and must be durable too. */
    size_t levels_above;
} sync_target;

/* Targets come in the order in which they were opened, and may be on several filesystems. */
void sync_all(sync_target *targets, size_t count);

/* Whether it is on ext4, XFS or Btrfs. */
bool sync_is_local_disk(int fd);
