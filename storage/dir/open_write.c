/* Finding the oldest live draft under a tenant's folder. */
#include <fcntl.h>
#include <stdio.h>

#include "storage/dir/draft.h"
#include "storage/dir/entries.h"
#include "storage/dir/slots.h"
#include "storage/dir/tree.h"

static bool is_folder(int folder, const struct dirent *entry)
{
    struct stat info;
    if (entry->d_type != DT_UNKNOWN) {
        return entry->d_type == DT_DIR;
    }
    return fstatat(folder, entry->d_name, &info, AT_SYMLINK_NOFOLLOW) == 0 && S_ISDIR(info.st_mode);
}

static void consider(int folder, const char *path, const char *name, open_write *oldest)
{
    int64_t age_us = 0;
    if (draft_is_live(folder, name, &age_us) && age_us > oldest->age_us) {
        *oldest = (open_write){.found = true, .age_us = age_us};
        (void)snprintf(oldest->what, sizeof oldest->what, "a write to %.400s%.60s", path, name);
    }
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as TREE_DEPTH_MAX at most */
static status search(int above, const char *step, const char *path, size_t depth,
                     open_write *oldest, error *err)
{
    AUTO(DIR) stream = NULL;
    {
        SCOPED(descriptor) folder = -1;
        PASS(tree_open_folder(above, step, false, &folder, err));
        PASS(entries_open(folder, &stream, err));
    }
    for (;;) {
        const struct dirent *entry = NULL;
        PASS(entries_next(stream, &entry, err));
        if (entry == NULL) {
            return ST_OK;
        }
        if (draft_is_entry(dirfd(stream), entry)) {
            consider(dirfd(stream), path, entry->d_name, oldest);
        } else if (depth < TREE_DEPTH_MAX && is_folder(dirfd(stream), entry)) {
            AUTO(char) below = string_format("%s%s/", path, entry->d_name);
            if (search(dirfd(stream), entry->d_name, below, depth + 1, oldest, err) == ST_RETRY) {
                return ST_RETRY;
            }
        }
    }
}

status dir_open_write(void *self, const char *tenant, open_write *oldest, error *err)
{
    AUTO(char) path = NULL;
    SCOPED(descriptor) top = -1;
    PASS(tree_tenant_path(self, tenant, &path, err));
    PASS(tree_open_top(self, &top, err));

    /* A folder that cannot be read is passed over here, because a listing names it as failed. */
    return search(top, path, path, 1, oldest, err) == ST_RETRY ? ST_RETRY : ST_OK;
}
