/* What a replacement takes over from the file that it replaces. */
#pragma once

#include <sys/stat.h>

#include "base/error.h"

/*
 * Gives a file that is completely written the owner, mode, ACL and extended attributes of another,
 * or fails. Times are not copied, so that backup tools see the change.
 */
status attributes_copy(int from, const struct stat *from_info, int to, const struct stat *to_info,
                       error *err);
