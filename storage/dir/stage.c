#include "storage/dir/stage.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/crash.h"
#include "base/names.h"
#include "storage/dir/identity.h"
#include "storage/dir/sync.h"

enum {
    CHANGES_MAX = 512,
    BYTES_MAX = 64 << 20,
};

/* The longer a change waits, the likelier it is that the application gets there first. */
#define AGE_MAX_US SECOND_US
#define LOCK_WAIT_MAX_US (5 * SECOND_US)

typedef struct {
    item *subject;
    draft content;
    struct stat expected;
    bool conditional;
    descriptor old;    /* keeps the file that it displaced from being freed, or is -1 */
    item_outcome made; /* true, but not yet durable */
} change;

/* An open folder, and a run of changes in it. */
typedef struct {
    char *path;
    descriptor fd;
    size_t first;
    size_t count;
} place;

struct stage {
    stage_options options;
    descriptor top;
    size_t descriptors_max; /* for all stages together */
    names stuck;            /* folders whose lock was waited for in vain */

    change *changes;
    size_t count;
    size_t capacity;
    place *places;
    size_t place_count;
    size_t place_capacity;

    size_t descriptors;
    uint64_t bytes;
    int64_t since_us;
};

static atomic_size_t all_stages;
static atomic_size_t all_descriptors;

status stage_open(const stage_options *options, stage **out, error *err)
{
    descriptor top = -1;
    PASS(tree_open_top(options->tree, &top, err));

    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    *out = memory_new(1, sizeof **out);
    **out = (stage){.options = *options, .top = top, .descriptors_max = limit.rlim_cur / 2};
    all_stages++;
    return ST_OK;
}

static void leave_place(stage *changes)
{
    place *last = &changes->places[--changes->place_count];
    descriptor_clear(&last->fd);
    free(last->path);
}

static void drop_all(stage *changes)
{
    while (changes->count > 0) {
        change *last = &changes->changes[--changes->count];
        draft_clear(&last->content);
        descriptor_clear(&last->old);
    }
    while (changes->place_count > 0) {
        leave_place(changes);
    }
    all_descriptors -= changes->descriptors;
    changes->descriptors = 0;
    changes->bytes = 0;
}

void stage_free(stage *changes)
{
    drop_all(changes);
    all_stages--;
    descriptor_clear(&changes->top);
    names_clear(&changes->stuck);
    free(changes->changes);
    free(changes->places);
    free(changes);
}

status stage_enter(stage *changes, const item *subject, int *folder, error *err)
{
    AUTO(char) path = tree_item_folder(changes->options.tree, subject->tenant, subject->name);
    if (changes->place_count > 0) {
        const place *last = &changes->places[changes->place_count - 1];
        if (strcmp(last->path, path) == 0) {
            *folder = last->fd;
            return ST_OK;
        }
        if (last->count == 0) {
            leave_place(changes);
        }
    }
    PASS(tree_open_folder(changes->top, path, changes->options.makes_folders, folder, err));
    changes->places =
        memory_grow(changes->places, changes->place_count, &changes->place_capacity, sizeof(place));
    changes->places[changes->place_count++] = (place){TAKE(path), *folder, changes->count, 0};
    return ST_OK;
}

void stage_add(stage *changes, item *subject, draft *content, const struct stat *expected)
{
    place *where = &changes->places[changes->place_count - 1];
    const size_t descriptors = where->count == 0 ? 2 : 1;
    changes->descriptors += descriptors;
    all_descriptors += descriptors;
    changes->bytes += content->size;
    if (changes->count == 0) {
        changes->since_us = clock_steady_us();
    }

    changes->changes =
        memory_grow(changes->changes, changes->count, &changes->capacity, sizeof(change));
    change *added = &changes->changes[changes->count++];
    *added = (change){subject, *content, .conditional = expected != NULL, .old = -1};
    if (expected != NULL) {
        added->expected = *expected;
    }
    where->count++;
    *content = NO_DRAFT;
}

bool stage_is_empty(const stage *changes)
{
    return changes->count == 0;
}

bool stage_is_full(const stage *changes)
{
    return changes->count > 0 && (changes->count >= CHANGES_MAX || changes->bytes >= BYTES_MAX ||
                                  changes->descriptors * all_stages >= changes->descriptors_max ||
                                  all_descriptors >= changes->descriptors_max ||
                                  clock_steady_us() - changes->since_us >= AGE_MAX_US);
}

status stage_blame(item *subject, status failure, const error *err)
{
    switch (failure) {
    case ST_NOT_FOUND:
        subject->outcome = ITEM_GONE;
        return ST_OK;
    case ST_CONFLICT:
        subject->outcome = ITEM_CONFLICT;
        return ST_OK;
    case ST_FAILED:
    case ST_CORRUPT:
        item_fail(subject, "%s", err->message);
        return ST_OK;
    default:
        return failure;
    }
}

static void sync_drafts(stage *changes, error *err)
{
    sync_target targets[CHANGES_MAX];
    item *subjects[CHANGES_MAX];
    size_t count = 0;
    for (const change *next = changes->changes; next < changes->changes + changes->count; next++) {
        if (next->content.fd >= 0) {
            subjects[count] = next->subject;
            targets[count++] = (sync_target){next->content.fd, next->content.info.st_dev, 0, 0};
        }
    }
    sync_all(targets, count);
    for (size_t i = 0; i < count; i++) {
        if (targets[i].failure != 0) {
            errno = targets[i].failure;
            error_set_errno(err, "cannot sync");
            item_fail(subjects[i], "%s", err->message);
        }
    }
}

static status ask(const stage *changes, error *err)
{
    const stage_options *options = &changes->options;
    return options->proceed != NULL ? options->proceed(options->self, err) : ST_OK;
}

static status lock_place(stage *changes, const place *where, bool *locked, error *err)
{
    const int64_t deadline_us = clock_steady_us() + LOCK_WAIT_MAX_US;
    const bool is_cheap = changes->options.proceed_is_cheap;
    bool waited = false;
    while (flock(where->fd, LOCK_EX | LOCK_NB) != 0) {
        if (errno != EWOULDBLOCK) {
            return FAIL_ERRNO(err, ST_FAILED, "cannot lock the folder %s", where->path);
        }
        if (names_contain(&changes->stuck, where->path)) {
            return ST_OK;
        }
        if (clock_steady_us() > deadline_us) {
            names_add(&changes->stuck, where->path);
        }
        PASS(is_cheap ? ask(changes, err) : ST_OK);
        clock_sleep(MILLISECOND_US);
        waited = true;
    }
    *locked = true;
    return is_cheap || waited ? ask(changes, err) : ST_OK;
}

static status make_change(int folder, bool is_local, change *next, error *err)
{
    /*
     * Freeing a file's blocks can take far longer than the rename, so it is put off until the lock
     * is gone. A network filesystem would keep the file meanwhile under another name.
     */
    const char *leaf = tree_leaf(next->subject->name);
    SCOPED(descriptor) old = is_local ? openat(folder, leaf, O_PATH | O_NOFOLLOW | O_CLOEXEC) : -1;
    if (next->conditional && !SABOTAGED("compare-and-swap")) {
        PASS(identity_check(folder, leaf, &next->expected, err));
    }
    if (next->content.fd >= 0) {
        PASS(draft_place(&next->content, leaf, err));
        next->made = ITEM_REPLACED;
    } else if (unlinkat(folder, leaf, 0) == 0) {
        CRASH_POINT("dir:one-deleted");
        next->made = ITEM_DELETED;
    } else {
        return TREE_FAIL(err, "cannot delete");
    }
    draft_clear(&next->content);
    next->old = old;
    old = -1;
    return ST_OK;
}

static status commit_place(stage *changes, const place *where, error *err)
{
    const bool is_local = sync_is_local_disk(where->fd);
    bool locked = false;
    status result = lock_place(changes, where, &locked, err);
    for (size_t i = 0; i < where->count && result == ST_OK; i++) {
        change *next = &changes->changes[where->first + i];
        if (next->subject->outcome == ITEM_PENDING) {
            const status made = locked ? make_change(where->fd, is_local, next, err) : ST_CONFLICT;
            result = stage_blame(next->subject, made, err);
        }
    }
    flock(where->fd, LOCK_UN);
    return result;
}

static size_t count_parts(const char *path)
{
    size_t count = 0;
    for (; *path != '\0'; path++) {
        count += *path == '/';
    }
    return count;
}

static status sync_places(stage *changes, size_t count, error *err)
{
    sync_target targets[CHANGES_MAX];
    for (size_t i = 0; i < count; i++) {
        const place *where = &changes->places[i];
        struct stat info;
        if (fstat(where->fd, &info) != 0) {
            return FAIL_ERRNO(err, ST_FAILED, "cannot sync the folder %s", where->path);
        }

        /* Even a folder that was there may be one that another writer has only just made. */
        const size_t levels = changes->options.makes_folders ? count_parts(where->path) : 0;
        targets[i] = (sync_target){where->fd, info.st_dev, 0, levels};
    }
    sync_all(targets, count);
    for (size_t i = 0; i < count; i++) {
        if (targets[i].failure != 0) {
            errno = targets[i].failure;
            return FAIL_ERRNO(err, ST_FAILED, "cannot sync the folder %s", changes->places[i].path);
        }
    }
    return ST_OK;
}

static status commit_all(stage *changes, error *err)
{
    if (changes->places[changes->place_count - 1].count == 0) {
        leave_place(changes);
    }
    sync_drafts(changes, err);
    CRASH_POINT("dir:drafts-synced");
    PASS(ask(changes, err));

    status result = ST_OK;
    size_t reached = 0;
    while (reached < changes->place_count && result == ST_OK) {
        result = commit_place(changes, &changes->places[reached++], err);
    }
    CRASH_POINT("dir:all-placed");
    PASS(sync_places(changes, reached, err));
    CRASH_POINT("dir:folders-synced");
    for (const change *next = changes->changes; next < changes->changes + changes->count; next++) {
        if (next->made != ITEM_PENDING) {
            next->subject->outcome = next->made;
        }
    }
    return result;
}

status stage_commit(stage *changes, error *err)
{
    const status result = changes->count > 0 ? commit_all(changes, err) : ST_OK;
    drop_all(changes);
    return result;
}
