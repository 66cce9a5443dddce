/* Telling from its status whether a file or folder has changed. */
#pragma once

#include <stdbool.h>
#include <sys/stat.h>

#include "base/error.h"

/* Compares device, inode, size and both times of change. */
bool identity_equal(const struct stat *a, const struct stat *b);

/* Whether the filesystem's clock has moved on, so that any further change will show in the times.
 */
bool identity_is_settled(const struct stat *info);

/* Waits for that: one tick of the filesystem's clock at most. */
void identity_settle(const struct stat *info);

/* ST_OK if the name still leads to that very file, else ST_CONFLICT or ST_NOT_FOUND. */
status identity_check(int folder, const char *leaf, const struct stat *known, error *err);
