#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"

void descriptor_clear(descriptor *fd)
{
    if (*fd >= 0) {
        const int number = errno;
        close(*fd);
        errno = number;
    }
    *fd = -1;
}

status file_read_fully(int fd, void *bytes, size_t size, size_t *got, error *err)
{
    *got = 0;
    while (*got < size) {
        const ssize_t count = read(fd, (uint8_t *)bytes + *got, size - *got);
        if (count == 0) {
            break;
        }
        if (count < 0 && errno != EINTR) {
            return FAIL_ERRNO(err, ST_FAILED, "cannot read");
        }
        *got += (size_t)MAX_OF(count, 0);
    }
    return ST_OK;
}

status file_write_fully(int fd, span bytes, error *err)
{
    while (bytes.size > 0) {
        const ssize_t count = write(fd, bytes.data, bytes.size);
        if (count < 0 && errno != EINTR) {
            return FAIL_ERRNO(err, ST_FAILED, "cannot write");
        }
        span_take(&bytes, (size_t)MAX_OF(count, 0));
    }
    return ST_OK;
}

status file_load(const char *path, size_t limit, buf *out, error *err)
{
    enum {
        PIECE_SIZE = 64 << 10
    };

    SCOPED(descriptor) fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        return FAIL_ERRNO(err, ST_USAGE, "cannot open %s", path);
    }
    const size_t start = out->size;
    size_t got = PIECE_SIZE;
    while (got == PIECE_SIZE) {
        const status result =
            file_read_fully(fd, buf_extend(out, PIECE_SIZE), PIECE_SIZE, &got, err);
        buf_truncate(out, out->size - PIECE_SIZE + got);
        if (result != ST_OK) {
            error_wrap(err, "%s", path);
            return ST_USAGE;
        }
        if (out->size - start > limit) {
            return FAIL(err, ST_USAGE, "%s is larger than the limit of %s", path,
                        text_bytes(limit).text);
        }
    }
    return ST_OK;
}

status file_sync_folder_of(const char *path, error *err)
{
    AUTO(char) folder = path_folder(path);
    SCOPED(descriptor) fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || fsync(fd) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot sync %s", folder);
    }
    return ST_OK;
}

static status fill_new_file(int fd, span content, error *err)
{
    PASS(file_write_fully(fd, content, err));
    if (fsync(fd) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot sync");
    }
    return ST_OK;
}

status file_create(const char *path, mode_t mode, span content, error *err)
{
    SCOPED(descriptor) fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (fd < 0 && errno == EEXIST) {
        return FAIL(err, ST_REFUSED, "%s already exists", path);
    }
    if (fd < 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot create %s", path);
    }
    if (fill_new_file(fd, content, err) != ST_OK || file_sync_folder_of(path, err) != ST_OK) {
        unlink(path);
        error_wrap(err, "%s", path);
        return ST_FAILED;
    }
    return ST_OK;
}

status file_make_folders(const char *path, mode_t mode, error *err)
{
    AUTO(char) partial = string_copy_part(path, strlen(path));
    size_t end = 0;
    while (path[end] != '\0') {
        end += strspn(path + end, "/");
        end += strcspn(path + end, "/");
        partial[end] = '\0';
        if (mkdir(partial, mode) != 0 && errno != EEXIST) {
            return FAIL_ERRNO(err, ST_FAILED, "cannot create the folder %s", partial);
        }
        partial[end] = path[end];
    }

    /* mkdir says EEXIST of a file too. */
    SCOPED(descriptor) fd = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot create the folder %s", path);
    }
    return ST_OK;
}

char *path_join(const char *folder, const char *name)
{
    if (name[0] == '/' || folder[0] == '\0' || strcmp(folder, ".") == 0) {
        return string_format("%s", name);
    }
    return string_format("%s%s%s", folder, folder[strlen(folder) - 1] == '/' ? "" : "/", name);
}

char *path_folder(const char *path)
{
    AUTO(char) copy = string_copy(path);
    return string_format("%s", dirname(copy));
}
