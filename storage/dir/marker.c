/* The file in the top folder that tells it from any other folder. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/crash.h"
#include "base/secret.h"
#include "base/text.h"
#include "storage/dir/draft.h"
#include "storage/dir/entries.h"
#include "storage/dir/slots.h"
#include "storage/dir/tree.h"
#include "storage/prefix.h"

static const char MARKER[] = RESERVED_START "source";

enum {
    ID_SIZE = 16,
    TEXT_SIZE_MAX = 128,
};

static status read_marker(int top, buf *marker, error *err)
{
    SCOPED(descriptor) fd = -1;
    struct stat info;
    char text[TEXT_SIZE_MAX];
    size_t size = 0;
    PASS(tree_open_file(top, MARKER, &fd, &info, err));
    PASS(file_read_fully(fd, text, sizeof text, &size, err));

    const bool fits = size < sizeof text;
    while (size > 0 && (text[size - 1] == '\n' || text[size - 1] == '\r')) {
        size--;
    }
    if (!fits || size == 0 || !text_is_printable(span_of(text, size))) {
        return FAIL_HINT(err, ST_FAILED, "restore it from a backup", "holds no id");
    }
    buf_append(marker, span_of(text, size));
    return ST_OK;
}

/* Whoever comes second leaves the first one's marker alone. */
static bool place_once(int top, const draft *file)
{
    if (renameat2(top, file->name, top, MARKER, RENAME_NOREPLACE) == 0 || errno == EEXIST) {
        return true;
    }
    return linkat(top, file->name, top, MARKER, 0) == 0 || errno == EEXIST;
}

static status create_marker(int top, error *err)
{
    /* No listing comes through the top folder, so an earlier attempt's draft is removed here. */
    SCOPED(entries) ignored = {0};
    const entries_request request = {.from = "", .size_max = 4096, .tidy = true};
    PASS(entries_read(top, &request, &ignored, err));

    SCOPED(buf) id = {0};
    PASS(random_hex(ID_SIZE, &id, err));
    buf_append_byte(&id, '\n');

    SCOPED(draft) file = NO_DRAFT;
    PASS(draft_create(top, 0644, &file, err));
    PASS(file_write_fully(file.fd, buf_span(&id), err));
    if (fsync(file.fd) != 0 || !place_once(top, &file)) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot create");
    }
    CRASH_POINT("dir:marker-placed");
    return ST_OK;
}

static status ensure_marker(int top, buf *marker, error *err)
{
    status result = read_marker(top, marker, err);
    if (result == ST_NOT_FOUND) {
        PASS(create_marker(top, err));
        result = read_marker(top, marker, err);
    }

    /* Also when it was there: its creator may not have come this far. */
    if (result == ST_OK && fsync(top) != 0 && errno != EROFS && errno != EINVAL) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot sync its folder");
    }
    return result;
}

status dir_marker(void *self, bool create, buf *marker, error *err)
{
    const dir_tree *tree = self;
    SCOPED(descriptor) top = -1;
    const status opened = tree_open_top(tree, &top, err);
    if (opened != ST_OK) {
        return !create && errno == ENOENT ? ST_NOT_FOUND : opened;
    }
    TRY(create ? ensure_marker(top, marker, err) : read_marker(top, marker, err), err, "%s/%s",
        tree->path, MARKER);
    return ST_OK;
}
