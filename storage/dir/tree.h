/* The folders of a dir source: which paths they may have, and how to reach them without a symlink.
 */
#pragma once

#include <errno.h>
#include <sys/stat.h>

#include "base/file.h"

enum {
    TREE_PART_MAX = 255,  /* bytes between two slashes */
    TREE_NAME_MAX = 4095, /* bytes in an item's name */
    TREE_DEPTH_MAX = 64,  /* parts in an item's name */
};

typedef struct {
    char *path;
    const char *prefix;
    char *location;
} dir_tree;

/* What errno means: ST_NOT_FOUND, ST_RETRY if the process is short of something, else ST_FAILED. */
static inline status tree_errno_status(void)
{
    if (errno == EMFILE || errno == ENFILE || errno == ENOMEM || errno == ENOLCK) {
        return ST_RETRY;
    }
    return errno == ENOENT ? ST_NOT_FOUND : ST_FAILED;
}

#define TREE_FAIL(err, ...) FAIL_ERRNO((err), tree_errno_status(), __VA_ARGS__)

/* ST_USAGE unless path, which is relative and may end with a slash, can be an item's or a folder's.
 */
status tree_check_path(const char *what, const char *path, error *err);

/* The tenant's folder, from the top one and with a slash at its end. The caller frees it. */
status tree_tenant_path(const dir_tree *tree, const char *tenant, char **path, error *err);

/* As tree_tenant_path, for the folder that holds an item. */
NEVER_NULL char *tree_item_folder(const dir_tree *tree, const char *tenant, const char *name);

/* The last part of a name. */
NEVER_NULL const char *tree_leaf(const char *name);

/* Opens the top folder. Its absence is ST_FAILED: that must never pass for an empty source. */
status tree_open_top(const dir_tree *tree, descriptor *top, error *err);

/* Opens a folder below another. Folders that it makes are not yet durable. */
status tree_open_folder(int above, const char *path, bool create, descriptor *folder, error *err);

/* Opens a regular file for reading, and nothing else. ST_NOT_FOUND if the name is free. */
status tree_open_file(int folder, const char *leaf, descriptor *file, struct stat *info,
                      error *err);

/* Such as "a symbolic link". */
NEVER_NULL const char *tree_kind_name(mode_t mode);
