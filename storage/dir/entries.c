#include "storage/dir/entries.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/clock.h"
#include "storage/dir/draft.h"
#include "storage/dir/identity.h"
#include "storage/dir/tree.h"

#define WAIT_MAX_US (10 * SECOND_US)

enum {
    MAPPED_ROOM_MIN = 128 << 10
};

status entries_open(int folder, DIR **stream, error *err)
{
    SCOPED(descriptor) fd = openat(folder, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    *stream = fd >= 0 ? fdopendir(fd) : NULL;
    if (*stream == NULL) {
        return TREE_FAIL(err, "cannot read the folder");
    }
    fd = -1;
    return ST_OK;
}

status entries_next(DIR *stream, const struct dirent **entry, error *err)
{
    do {
        errno = 0;
        *entry = readdir(stream);
    } while (*entry != NULL &&
             (strcmp((*entry)->d_name, ".") == 0 || strcmp((*entry)->d_name, "..") == 0));

    if (*entry == NULL && errno != 0) {
        return TREE_FAIL(err, "cannot read the folder");
    }
    return ST_OK;
}

/* As much as the starts and the text can each take; the pages that stay unused cost nothing. */
static size_t block_size(size_t room)
{
    return 2 * room + PATH_MAX;
}

void entries_clear(entries *list)
{
    if (list->room >= MAPPED_ROOM_MIN) {
        munmap(list->starts, block_size(list->room));
    } else {
        free(list->starts);
    }
    *list = (entries){0};
}

void entries_reset(entries *list, size_t room)
{
    entries_clear(list);

    /* malloc would keep a freed block for each thread that has ever read a large folder. */
    void *block = room < MAPPED_ROOM_MIN ? memory_resize(NULL, block_size(room), 1)
                                         : mmap(NULL, block_size(room), PROT_READ | PROT_WRITE,
                                                MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (block == MAP_FAILED) {
        abort();
    }
    *list = (entries){.room = room, .starts = block, .text = (char *)block + room};
}

void entries_add(entries *list, const char *name)
{
    const size_t size = strlen(name) + 1;
    if (entries_size(list) >= list->room || size > PATH_MAX) {
        abort();
    }
    list->starts[list->count++] = (uint32_t)list->text_size;
    memcpy(list->text + list->text_size, name, size);
    list->text_size += size;
}

const char *entries_at(const entries *list, size_t index)
{
    return list->text + list->starts[index];
}

size_t entries_size(const entries *list)
{
    return list->text_size + list->count * sizeof *list->starts;
}

static int compare_starts(const void *a, const void *b, void *text)
{
    const char *base = text;
    return strcmp(base + *(const uint32_t *)a, base + *(const uint32_t *)b);
}

/* Sorts the names, drops repeats, and keeps the first ones that fit. */
static void keep_first(entries *list, size_t size_max)
{
    if (list->count == 0) {
        return;
    }
    qsort_r(list->starts, list->count, sizeof *list->starts, compare_starts, list->text);

    entries kept = {0};
    entries_reset(&kept, list->room);
    size_t next = 0;
    for (; next < list->count && entries_size(&kept) < size_max; next++) {
        const char *name = entries_at(list, next);
        if (next == 0 || strcmp(name, entries_at(list, next - 1)) != 0) {
            entries_add(&kept, name);
        }
    }
    kept.more = list->more || next < list->count;
    entries_clear(list);
    *list = kept;
}

static status read_once(int folder, const entries_request *request, entries *list, error *err)
{
    AUTO(DIR) stream = NULL;
    PASS(entries_open(folder, &stream, err));
    entries_reset(list, 2 * request->size_max);

    AUTO(char) ceiling = NULL;
    for (size_t passed = 0; !request->if_small || passed < request->size_max;) {
        const struct dirent *entry = NULL;
        PASS(entries_next(stream, &entry, err));
        if (entry == NULL) {
            keep_first(list, request->size_max);
            return ST_OK;
        }
        const char *name = entry->d_name;
        passed += strlen(name) + 1 + sizeof *list->starts;
        if (draft_is_entry(folder, entry)) {
            if (request->tidy) {
                draft_remove_if_dead(folder, name);
            }
        } else if (strcmp(name, request->from) >= 0 &&
                   (ceiling == NULL || strcmp(name, ceiling) < 0)) {
            entries_add(list, name);
        }
        if (entries_size(list) >= 2 * request->size_max) {
            keep_first(list, request->size_max);
            free(ceiling);
            ceiling = list->more ? string_copy(entries_at(list, list->count - 1)) : NULL;
        }
    }
    entries_clear(list);
    list->more = true;
    return ST_OK;
}

/* For when someone sits on the lock: a folder that has not changed was read in full all the same.
 */
static status read_if_still(int folder, const entries_request *request, entries *list, bool *done,
                            error *err)
{
    struct stat before;
    struct stat after;
    if (fstat(folder, &before) == 0 && identity_is_settled(&before)) {
        PASS(read_once(folder, request, list, err));
        *done = fstat(folder, &after) == 0 && identity_equal(&before, &after);
    }
    return ST_OK;
}

/*
 * On some filesystems a name that is renamed over moves within its folder, and a reader can miss
 * it. Sharing the writers' lock keeps renames out meanwhile.
 */
status entries_read(int folder, const entries_request *request, entries *list, error *err)
{
    const int64_t deadline_us = clock_steady_us() + WAIT_MAX_US;
    for (unsigned tries = 1; flock(folder, LOCK_SH | LOCK_NB) != 0; tries++) {
        if (errno != EWOULDBLOCK) {
            return TREE_FAIL(err, "cannot lock the folder");
        }
        bool done = false;
        if (tries % 16 == 0) {
            PASS(read_if_still(folder, request, list, &done, err));
        }
        if (done) {
            return ST_OK;
        }
        if (clock_steady_us() > deadline_us) {
            return FAIL(err, ST_RETRY, "another process keeps the folder locked");
        }
        clock_sleep(MILLISECOND_US);
    }
    const status result = read_once(folder, request, list, err);
    flock(folder, LOCK_UN);
    return result;
}
