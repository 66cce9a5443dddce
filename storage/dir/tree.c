#include "storage/dir/tree.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "base/text.h"
#include "storage/prefix.h"

static const char *find_part_problem(span part)
{
    if (part.size == 0 || span_equal(part, span_of_text(".")) ||
        span_equal(part, span_of_text(".."))) {
        return "has an empty, . or .. part";
    }
    if (part.size > TREE_PART_MAX) {
        return "has a part longer than 255 bytes";
    }
    if (span_starts_with(part, span_of_text(RESERVED_START))) {
        return "has a part that starts with " RESERVED_START ", which is reserved";
    }
    return NULL;
}

status tree_check_path(const char *what, const char *path, error *err)
{
    static const char HINT[] = "use a relative path such as reports/2024.pdf";

    if (strlen(path) > TREE_NAME_MAX) {
        return FAIL_HINT(err, ST_USAGE, HINT, "the %s \"%.32s...\" is longer than %d bytes", what,
                         path, TREE_NAME_MAX);
    }
    size_t depth = 0;
    for (const char *rest = path; *rest != '\0'; depth++) {
        const size_t size = strcspn(rest, "/");
        const char *problem = depth < TREE_DEPTH_MAX ? find_part_problem(span_of(rest, size))
                                                     : "has more than 64 parts";
        if (problem != NULL) {
            return FAIL_HINT(err, ST_USAGE, HINT, "the %s \"%.300s\" %s", what, path, problem);
        }
        rest += size + (rest[size] == '/');
    }
    return ST_OK;
}

status tree_tenant_path(const dir_tree *tree, const char *tenant, char **path, error *err)
{
    *path = prefix_expand(tree->prefix, tenant);
    if (tree_check_path("tenant's folder", *path, err) != ST_OK) {
        error_hint(err, "give the tenant another name");
        return ST_USAGE;
    }
    return ST_OK;
}

char *tree_item_folder(const dir_tree *tree, const char *tenant, const char *name)
{
    AUTO(char) start = prefix_expand(tree->prefix, tenant);
    return string_format("%s%.*s", start, (int)(tree_leaf(name) - name), name);
}

const char *tree_leaf(const char *name)
{
    const char *slash = strrchr(name, '/');
    return slash != NULL ? slash + 1 : name;
}

status tree_open_top(const dir_tree *tree, descriptor *top, error *err)
{
    *top = open(tree->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (*top >= 0) {
        return ST_OK;
    }
    if (TREE_FAIL(err, "cannot open the folder %s", tree->path) == ST_RETRY) {
        return ST_RETRY;
    }
    error_hint(err, "create or mount it, or correct the source's path in the config");
    return ST_FAILED;
}

const char *tree_kind_name(mode_t mode)
{
    switch (mode & S_IFMT) {
    case S_IFREG:
        return "a file";
    case S_IFDIR:
        return "a folder";
    case S_IFLNK:
        return "a symbolic link";
    case S_IFIFO:
        return "a FIFO";
    case S_IFSOCK:
        return "a socket";
    default:
        return "a device";
    }
}

static status open_part(int above, const char *part, bool create, descriptor *folder, error *err)
{
    const int flags = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;

    *folder = openat(above, part, flags);
    if (*folder < 0 && errno == ENOENT && create) {
        if (mkdirat(above, part, 0777) != 0 && errno != EEXIST) {
            return TREE_FAIL(err, "cannot create the folder %s", part);
        }
        *folder = openat(above, part, flags);
    }
    if (*folder >= 0) {
        return ST_OK;
    }
    struct stat info;
    if (errno == ENOTDIR && fstatat(above, part, &info, AT_SYMLINK_NOFOLLOW) == 0) {
        return FAIL(err, ST_FAILED, "%s is %s, not a folder", part, tree_kind_name(info.st_mode));
    }
    return TREE_FAIL(err, "cannot open the folder %s", part);
}

status tree_open_folder(int above, const char *path, bool create, descriptor *folder, error *err)
{
    AUTO(char) parts = string_copy(path);
    SCOPED(descriptor) reached = -1;
    char *rest = NULL;
    for (const char *part = strtok_r(parts, "/", &rest); part != NULL;
         part = strtok_r(NULL, "/", &rest)) {
        descriptor next = -1;
        PASS(open_part(reached >= 0 ? reached : above, part, create, &next, err));
        descriptor_clear(&reached);
        reached = next;
    }
    *folder = reached;
    reached = -1;
    return ST_OK;
}

status tree_open_file(int folder, const char *leaf, descriptor *file, struct stat *info, error *err)
{
    /* Without O_NONBLOCK, a FIFO that has taken the file's place would hold the thread for good. */
    *file = openat(folder, leaf, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (*file < 0 && errno == ELOOP) {
        return FAIL(err, ST_FAILED, "is a symbolic link, not a file");
    }
    if (*file < 0 && errno == EWOULDBLOCK) {
        return FAIL(err, ST_CONFLICT, "another process holds a lease on it");
    }
    if (*file < 0 || fstat(*file, info) != 0) {
        return TREE_FAIL(err, "cannot open");
    }
    if (!S_ISREG(info->st_mode)) {
        return FAIL(err, ST_FAILED, "is %s, not a file", tree_kind_name(info->st_mode));
    }
    return ST_OK;
}
