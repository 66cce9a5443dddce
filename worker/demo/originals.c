#include "worker/demo/originals.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/file.h"
#include "worker/app.h"
#include "worker/fetch.h"
#include "worker/signals.h"

enum {
    SMALL_SIZE_STEP = 257,
    SMALL_SIZE_LIMIT = 16 << 10,
    LARGE_EVERY = 50,
    LARGE_SIZE = 200 << 10,
};

static status make_up_file(const char *path, size_t size, error *err)
{
    SCOPED(buf) content = {0};
    PASS(random_fill(buf_extend(&content, size), size, err));
    SCOPED(descriptor) fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot create %s", path);
    }
    TRY(file_write_fully(fd, buf_span(&content), err), err, "%s", path);
    return ST_OK;
}

status originals_make_up(const char *folder, size_t count, error *err)
{
    PASS(file_make_folders(folder, 0700, err));
    for (size_t i = 0; i < count; i++) {
        const size_t size = i * SMALL_SIZE_STEP % SMALL_SIZE_LIMIT;
        AUTO(char) path = string_format("%s/file-%03zu", folder, i);
        PASS(signals_proceed(err));
        PASS(make_up_file(path, i % LARGE_EVERY == 1 ? size + LARGE_SIZE : size, err));
    }
    return ST_OK;
}

typedef struct {
    const originals *set;
    comparison *found;
} judge;

typedef struct {
    descriptor fd;
    bool differs;
    int64_t size;
    buf expected;
} original;

static status open_original(void *context, const item *subject, void **target, error *err)
{
    (void)err;
    const judge *self = context;
    AUTO(char) path = path_join(self->set->folder, subject->name);
    original *file = memory_new(1, sizeof *file);
    file->fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    file->differs = file->fd < 0;
    *target = file;
    return ST_OK;
}

static bool has_changed(const originals *set, const original *file)
{
    struct stat info;
    if (set->live_since_us == 0) {
        return false;
    }
    return fstat(file->fd, &info) != 0 ||
           info.st_ctim.tv_sec * SECOND_US + info.st_ctim.tv_nsec / 1000 >= set->live_since_us;
}

static status compare(void *context, void *target, span bytes, bool last, error *err)
{
    const judge *self = context;
    original *file = target;
    if (!file->differs) {
        /* One byte more at the end, which must not be there. */
        const size_t wanted = bytes.size + last;
        size_t got = 0;
        buf_truncate(&file->expected, 0);
        uint8_t *expected = buf_extend(&file->expected, wanted);
        file->differs = file_read_fully(file->fd, expected, wanted, &got, err) != ST_OK ||
                        !span_equal(span_of(expected, got), bytes);
    }
    file->size += (int64_t)bytes.size;
    if (!last) {
        return ST_OK;
    }

    if (!file->differs) {
        self->found->equal.items++;
        self->found->equal.bytes += file->size;
    } else if (has_changed(self->set, file)) {
        self->found->changed++;
    } else {
        return FAIL(err, ST_CORRUPT, "differs from the original");
    }
    return ST_OK;
}

static void close_original(void *context, void *target)
{
    (void)context;
    original *file = target;
    descriptor_clear(&file->fd);
    buf_clear(&file->expected);
    free(file);
}

static status compare_set(const workspace *space, const originals *set, comparison *found,
                          error *err)
{
    SCOPED(tally) sum = {0};
    const destination to = {open_original, compare, close_original, &(judge){set, found}};
    PASS(fetch_all(space, space->sources[0], set->tenant, &to, &sum, err));

    const json_t *failure = json_array_get(sum.failures, 0);
    if (failure != NULL) {
        return FAIL(err, ST_CORRUPT, "%s/%s %s", set->tenant, json_get_text(failure, "name"),
                    json_get_text(failure, "error"));
    }
    if (sum.counts.rewritten != set->items) {
        return FAIL(err, ST_CORRUPT, "%s has %" PRId64 " readable files, and had %" PRId64,
                    set->tenant, sum.counts.rewritten, set->items);
    }
    return ST_OK;
}

status originals_compare(const char *config_path, const originals *sets, size_t count,
                         comparison *found, error *err)
{
    AUTO(app) loaded = NULL;
    *found = (comparison){0};
    PASS(app_load(config_path, &loaded, err));
    PASS(app_connect(loaded, MAY_SET_UP, err));
    for (size_t i = 0; i < count; i++) {
        PASS(compare_set(&loaded->space, &sets[i], found, err));
    }
    return ST_OK;
}
