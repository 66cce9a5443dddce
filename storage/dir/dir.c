#include "storage/dir/dir.h"

#include <fcntl.h>
#include <sys/statvfs.h>

#include "storage/dir/entries.h"
#include "storage/dir/slots.h"
#include "storage/dir/tree.h"
#include "storage/dir/window.h"
#include "storage/prefix.h"

enum {
    PAGE_ITEMS = 2048
};

static status dir_open(const settings *section, source_info *info, void **self, error *err)
{
    const char *path = NULL;
    const char *prefix = NULL;
    PASS(settings_require(section, "path", &path, err));
    PASS(prefix_read(section, &prefix, err));

    error cause = {0};
    if (tree_check_path("prefix", prefix, &cause) != ST_OK) {
        return SETTINGS_FAIL(section, "prefix", err, "%s", cause.message);
    }

    dir_tree *tree = memory_new(1, sizeof *tree);
    *tree = (dir_tree){settings_resolve(section, path), prefix, path_join(path, prefix)};
    info->location = tree->location;
    info->noun = "file";
    info->page_items = PAGE_ITEMS;
    *self = tree;
    return ST_OK;
}

static void dir_close(void *self)
{
    dir_tree *tree = self;
    window_forget(tree);
    free(tree->path);
    free(tree->location);
    free(tree);
}

static status dir_check_replace(void *self, bool offline, error *err)
{
    (void)offline;
    const dir_tree *tree = self;
    SCOPED(descriptor) top = -1;
    PASS(tree_open_top(tree, &top, err));

    struct statvfs info;
    if (fstatvfs(top, &info) == 0 && (info.f_flag & ST_RDONLY) != 0) {
        return FAIL_HINT(err, ST_FAILED, "mount it for writing", "%s is on a read-only filesystem",
                         tree->path);
    }
    return ST_OK;
}

static status dir_check_name(const void *self, const char *tenant, const char *name, error *err)
{
    AUTO(char) path = NULL;
    PASS(tree_tenant_path(self, tenant, &path, err));
    PASS(tree_check_path("name", name, err));
    if (*tree_leaf(name) == '\0') {
        return FAIL_HINT(err, ST_USAGE, "add the name of a file",
                         "the name \"%.300s\" ends with a slash", name);
    }
    return ST_OK;
}

static status find_file(int top, const char *path, const char *leaf, struct stat *info, error *err)
{
    SCOPED(descriptor) folder = -1;
    PASS(tree_open_folder(top, path, false, &folder, err));
    if (fstatat(folder, leaf, info, AT_SYMLINK_NOFOLLOW) != 0) {
        return TREE_FAIL(err, "cannot be examined");
    }
    return ST_OK;
}

static status dir_find(void *self, const char *tenant, const char *name, item_list *items,
                       error *err)
{
    SCOPED(descriptor) top = -1;
    PASS(tree_open_top(self, &top, err));

    AUTO(char) path = tree_item_folder(self, tenant, name);
    struct stat info = {0};
    const status result = find_file(top, path, tree_leaf(name), &info, err);
    if (result == ST_NOT_FOUND || (result == ST_OK && S_ISDIR(info.st_mode))) {
        return FAIL(err, ST_NOT_FOUND, "tenant \"%s\" has no file \"%s\"", tenant, name);
    }
    TRY(result, err, "%s", name);

    item *found = item_list_add(items, tenant, name, NO_SPAN, (uint64_t)info.st_size);
    if (!S_ISREG(info.st_mode)) {
        item_fail(found, "is %s, not a file", tree_kind_name(info.st_mode));
    }
    return ST_OK;
}

static status dir_tenants(void *self, names *tenants, error *err)
{
    const dir_tree *tree = self;
    AUTO(char) path = prefix_folder(tree->prefix);
    SCOPED(descriptor) top = -1;
    SCOPED(descriptor) folder = -1;
    PASS(tree_open_top(tree, &top, err));
    const status opened = tree_open_folder(top, path[0] != '\0' ? path : ".", false, &folder, err);
    if (opened != ST_OK) {
        return opened == ST_NOT_FOUND ? ST_OK : opened;
    }

    AUTO(DIR) stream = NULL;
    PASS(entries_open(folder, &stream, err));
    for (;;) {
        const struct dirent *entry = NULL;
        PASS(entries_next(stream, &entry, err));
        if (entry == NULL) {
            return ST_OK;
        }
        /* A link is kept, so that listing it fails where it would otherwise be passed over. */
        struct stat info;
        if (fstatat(folder, entry->d_name, &info, AT_SYMLINK_NOFOLLOW) != 0 ||
            !S_ISREG(info.st_mode)) {
            prefix_add_tenant(tree->prefix, entry->d_name, tenants);
        }
    }
}

const source_driver DIR_DRIVER = {
    .type = "dir",
    .keys = (const char *const[]){"path", "prefix", NULL},
    .open = dir_open,
    .close = dir_close,
    .marker = dir_marker,
    .check_replace = dir_check_replace,
    .check_name = dir_check_name,
    .list = dir_list,
    .find = dir_find,
    .visit = dir_visit,
    .write = dir_write,
    .open_write = dir_open_write,
    .tenants = dir_tenants,
};
