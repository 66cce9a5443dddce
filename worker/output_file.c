#include "worker/output_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "base/secret.h"
#include "base/text.h"
#include "kms/native/format.h"
#include "storage/visitor.h"

enum {
    UTF8_MAX_SIZE = 4
};

struct output_file {
    descriptor fd;
    descriptor folder; /* -1 when writing directly */
    char *name;
    buf spare_name; /* a name that it has for the moment, if any */
    bool is_terminal;
    buf unsent; /* for a terminal: the start of a character */
    bool has_written;
};

static output_file *output_file_new(void)
{
    output_file *file = memory_new(1, sizeof *file);
    file->fd = -1;
    file->folder = -1;
    return file;
}

void output_file_free(output_file *file)
{
    if (file->spare_name.size > 0) {
        unlinkat(file->folder, buf_text(&file->spare_name), 0);
    }
    descriptor_clear(&file->fd);
    descriptor_clear(&file->folder);
    buf_clear(&file->spare_name);
    buf_clear(&file->unsent);
    free(file->name);
    free(file);
}

static status choose_spare_name(output_file *file, error *err)
{
    buf_append_text(&file->spare_name, ".keyturn-part-");
    return random_hex(8, &file->spare_name, err);
}

/* A slip such as `export acme objects/globex` must not put plaintext in place of stored items. */
static status check_replaceable(int folder, const char *name, error *err)
{
    uint8_t head[ITEM_HEAD_SIZE];
    SCOPED(descriptor) fd = openat(folder, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    const ssize_t size = fd >= 0 ? pread(fd, head, sizeof head, 0) : 0;
    const item_view view = {.head = span_of(head, size > 0 ? (size_t)size : 0)};
    if (NATIVE_FORMAT.identify(&NATIVE_FORMAT, &view, &(key_claim){0}) == HEAD_SEALED) {
        return FAIL_HINT(err, ST_REFUSED, "choose a place outside the sources, or remove that file",
                         "%s is an encrypted item, which plaintext would replace", name);
    }
    return ST_OK;
}

status output_file_start(int folder, const char *name, output_file **out, error *err)
{
    PASS(check_replaceable(folder, name, err));
    AUTO(output_file) file = output_file_new();
    file->name = string_copy(name);
    file->folder = fcntl(folder, F_DUPFD_CLOEXEC, 0);
    file->fd = openat(folder, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600);
    if (file->fd < 0 && (errno == EOPNOTSUPP || errno == EISDIR)) {
        PASS(choose_spare_name(file, err));
        file->fd = openat(folder, buf_text(&file->spare_name),
                          O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, 0600);
    }
    if (file->fd < 0 || file->folder < 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot create %s", name);
    }
    *out = TAKE(file);
    return ST_OK;
}

static status open_directly(int fd, const char *path, output_file **out, error *err)
{
    if (fd < 0) {
        return FAIL_ERRNO(err, ST_USAGE, "cannot write to %s", path);
    }
    *out = output_file_new();
    (*out)->fd = fd;
    (*out)->name = string_copy(path);
    (*out)->is_terminal = isatty(fd) == 1;
    return ST_OK;
}

status output_file_open(const char *path, output_file **out, error *err)
{
    struct stat info;
    if (strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0) {
        return open_directly(fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0), "standard output", out, err);
    }
    if (stat(path, &info) == 0 && !S_ISREG(info.st_mode)) {
        return open_directly(open(path, O_WRONLY | O_CLOEXEC | O_NOCTTY), path, out, err);
    }

    AUTO(char) target = realpath(path, NULL);
    const char *place = target != NULL ? target : path;
    const char *slash = strrchr(place, '/');
    const char *name = slash != NULL ? slash + 1 : place;
    AUTO(char) folder_path = name[0] != '\0' ? path_folder(place) : string_copy(place);
    SCOPED(descriptor) folder = open(folder_path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0) {
        return FAIL_ERRNO(err, ST_USAGE, "cannot write to %s", path);
    }
    return output_file_start(folder, name, out, err);
}

static status refuse_binary(error *err)
{
    return FAIL_HINT(err, ST_USAGE, "name a FILE, or redirect the output",
                     "the item is not text, so it is not shown on a terminal");
}

static status write_to_terminal(output_file *file, span bytes, error *err)
{
    SCOPED(buf) text = file->unsent;
    file->unsent = (buf){0};
    buf_append(&text, bytes);

    span rest = buf_span(&text);
    bool is_text = true;
    for (uint32_t c = 0; is_text && utf8_take(&rest, &c);) {
        is_text = c == '\n' || c == '\t' || c == '\r' || (c >= 0x20 && (c < 0x7f || c >= 0xa0));
    }
    if (!is_text || rest.size >= UTF8_MAX_SIZE) {
        return refuse_binary(err);
    }
    buf_append(&file->unsent, rest);
    return file_write_fully(file->fd, span_of(text.data, text.size - rest.size), err);
}

status output_file_write(output_file *file, span bytes, error *err)
{
    file->has_written = file->has_written || bytes.size > 0;
    if (file->is_terminal) {
        return write_to_terminal(file, bytes, err);
    }
    TRY(file_write_fully(file->fd, bytes, err), err, "%s", file->name);
    return ST_OK;
}

status output_file_rewind(output_file *file, error *err)
{
    if (file->has_written && file->folder < 0) {
        return FAIL_HINT(err, ST_RETRY, "run the command again, or name a FILE",
                         "the read was interrupted after output had begun");
    }
    if (file->has_written && (ftruncate(file->fd, 0) != 0 || lseek(file->fd, 0, SEEK_SET) != 0)) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot write %s", file->name);
    }
    return ST_OK;
}

static bool link_as(const output_file *file, const char *name)
{
    AUTO(char) path = string_format("/proc/self/fd/%d", file->fd);
    return linkat(AT_FDCWD, path, file->folder, name, AT_SYMLINK_FOLLOW) == 0;
}

status output_file_commit(output_file *file, bool durably, error *err)
{
    if (file->folder < 0) {
        return file->unsent.size > 0 ? refuse_binary(err) : ST_OK;
    }
    if (durably && fsync(file->fd) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot write %s", file->name);
    }

    /* A link cannot replace a file, so then it goes by way of another name. */
    if (file->spare_name.size == 0) {
        if (link_as(file, file->name)) {
            return ST_OK;
        }
        PASS(choose_spare_name(file, err));
        if (!link_as(file, buf_text(&file->spare_name))) {
            return FAIL_ERRNO(err, ST_FAILED, "cannot create %s", file->name);
        }
    }
    if (renameat(file->folder, buf_text(&file->spare_name), file->folder, file->name) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot create %s", file->name);
    }
    buf_clear(&file->spare_name);
    return ST_OK;
}
