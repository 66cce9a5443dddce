#include "storage/dir/attributes.h"

#include <errno.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/buf.h"
#include "base/memory.h"

static const char ACL[] = "system.posix_acl_access";

/* The kernel derives these from the content and the inode, so the old values would be wrong. */
static bool is_derived(const char *name)
{
    return strcmp(name, "security.ima") == 0 || strcmp(name, "security.evm") == 0;
}

static bool read_attribute(int fd, const char *name, buf *value)
{
    const ssize_t size = fgetxattr(fd, name, NULL, 0);
    return size >= 0 && fgetxattr(fd, name, buf_extend(value, (size_t)size), (size_t)size) == size;
}

static status copy_attribute(int from, int to, const char *name, error *err)
{
    SCOPED(buf) wanted = {0};
    SCOPED(buf) present = {0};
    if (!read_attribute(from, name, &wanted)) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot read its attribute %s", name);
    }

    /* A security label is often right already, and may not be set even to what it is. */
    if (read_attribute(to, name, &present) && span_equal(buf_span(&present), buf_span(&wanted))) {
        return ST_OK;
    }
    if (fsetxattr(to, name, wanted.data, wanted.size, 0) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot keep its attribute %s", name);
    }
    return ST_OK;
}

static status list_attributes(int fd, buf *list, error *err)
{
    ssize_t size = flistxattr(fd, NULL, 0);
    if (size > 0) {
        size = flistxattr(fd, (char *)buf_extend(list, (size_t)size), (size_t)size);
    }
    if (size < 0 && errno != ENOTSUP) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot list its attributes");
    }
    buf_truncate(list, (size_t)MAX_OF(size, 0));
    return ST_OK;
}

static status drop_inherited_acl(int fd, error *err)
{
    if (fgetxattr(fd, ACL, NULL, 0) >= 0 && fremovexattr(fd, ACL) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot drop the ACL that its folder hands down");
    }
    return ST_OK;
}

static status copy_extended(int from, int to, error *err)
{
    SCOPED(buf) list = {0};
    PASS(list_attributes(from, &list, err));

    /* The ACL comes last, since it can take away the right to set the others. */
    bool has_acl = false;
    for (size_t at = 0; at < list.size; at += strlen(buf_text(&list) + at) + 1) {
        const char *name = buf_text(&list) + at;
        if (strcmp(name, ACL) == 0) {
            has_acl = true;
        } else if (!is_derived(name)) {
            PASS(copy_attribute(from, to, name, err));
        }
    }
    return has_acl ? copy_attribute(from, to, ACL, err) : drop_inherited_acl(to, err);
}

static status copy_mode(mode_t mode, int to, error *err)
{
    if (fchmod(to, mode) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot keep its mode %04o", mode);
    }

    /* For someone outside the file's group, chmod drops this bit and reports success. */
    struct stat info;
    if ((mode & S_ISGID) != 0 && (fstat(to, &info) != 0 || (info.st_mode & S_ISGID) == 0)) {
        return FAIL(err, ST_FAILED, "cannot keep its mode %04o", mode);
    }
    return ST_OK;
}

status attributes_copy(int from, const struct stat *from_info, int to, const struct stat *to_info,
                       error *err)
{
    /* The owner comes first, since changing it clears capabilities and the set-id bits. */
    const uid_t user = from_info->st_uid;
    const gid_t group = from_info->st_gid;
    if ((user != to_info->st_uid || group != to_info->st_gid) && fchown(to, user, group) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot keep its owner %u:%u", user, group);
    }
    PASS(copy_extended(from, to, err));
    return copy_mode(from_info->st_mode & ALLPERMS, to, err);
}
