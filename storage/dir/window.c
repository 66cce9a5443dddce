#include "storage/dir/window.h"

#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "base/clock.h"
#include "storage/dir/tree.h"

enum {
    SLICE_SIZE = 48 << 10,
    WINDOW_SIZE_MIN = 256 << 10,
    WINDOW_SIZE_MAX = 2 << 20,
    BUDGET_SIZE = 8 << 20,
    WINDOWS_MAX = 64,
};

#define BUSY_US (10 * SECOND_US)

typedef struct {
    window_scope scope;
    dev_t device;
    ino_t inode;
} window_key;

typedef struct {
    window_key key;
    char *from; /* NULL in a free slot */
    entries names;
    int64_t used_us;
} window;

static pthread_mutex_t windows_lock = PTHREAD_MUTEX_INITIALIZER;
static window windows[WINDOWS_MAX];

/* One at a time bounds the memory, and lets threads that need the same window wait for one read. */
static pthread_mutex_t building_lock = PTHREAD_MUTEX_INITIALIZER;

window_scope window_scope_of(const void *owner, uint64_t scan, bool tidy)
{
    static atomic_uint_fast64_t serial;

    return (window_scope){owner, scan, scan == 0 ? atomic_fetch_add(&serial, 1) : 0, tidy};
}

static void window_clear(window *kept)
{
    free(kept->from);
    entries_clear(&kept->names);
    *kept = (window){0};
}

static bool same_folder(const window_key *a, const window_key *b)
{
    return a->device == b->device && a->inode == b->inode;
}

static bool can_answer(const window *kept, const window_key *key, const char *from)
{
    const window_scope *has = &kept->key.scope;
    const entries *list = &kept->names;
    return kept->from != NULL && same_folder(&kept->key, key) && has->owner == key->scope.owner &&
           has->scan == key->scope.scan && has->serial == key->scope.serial &&
           (has->tidy || !key->scope.tidy) && strcmp(kept->from, from) <= 0 &&
           (!list->more || strcmp(from, entries_at(list, list->count - 2)) <= 0);
}

static void copy_slice(const entries *list, const char *from, entries *slice)
{
    size_t low = 0;
    size_t high = list->count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (strcmp(entries_at(list, middle), from) < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    entries_reset(slice, SLICE_SIZE);
    for (; low < list->count && entries_size(slice) < SLICE_SIZE; low++) {
        entries_add(slice, entries_at(list, low));
    }
    slice->more = list->more || low < list->count;
}

static bool recall(const window_key *key, const char *from, entries *slice)
{
    bool found = false;
    pthread_mutex_lock(&windows_lock);
    for (size_t i = 0; i < WINDOWS_MAX && !found; i++) {
        found = can_answer(&windows[i], key, from);
        if (found) {
            windows[i].used_us = clock_steady_us();
            copy_slice(&windows[i].names, from, slice);
        }
    }
    pthread_mutex_unlock(&windows_lock);
    return found;
}

/* With many large folders at once, smaller windows for all beat evicting each other's. */
static size_t choose_size(const window_key *key)
{
    const int64_t since_us = clock_steady_us() - BUSY_US;
    size_t rivals = 0;
    pthread_mutex_lock(&windows_lock);
    for (size_t i = 0; i < WINDOWS_MAX; i++) {
        const window *kept = &windows[i];
        rivals += kept->from != NULL && kept->names.more && kept->used_us > since_us &&
                  !same_folder(&kept->key, key);
    }
    pthread_mutex_unlock(&windows_lock);

    const size_t share = BUDGET_SIZE / (2 * (rivals + 1));
    return share < WINDOW_SIZE_MIN ? WINDOW_SIZE_MIN : MIN_OF(share, WINDOW_SIZE_MAX);
}

static window *make_room(size_t size)
{
    for (;;) {
        window *vacant = NULL;
        window *stalest = NULL;
        size_t total = size;
        for (window *kept = windows; kept < windows + WINDOWS_MAX; kept++) {
            total += entries_size(&kept->names);
            if (kept->from == NULL) {
                vacant = kept;
            } else if (stalest == NULL || kept->used_us < stalest->used_us) {
                stalest = kept;
            }
        }
        if (stalest == NULL || (vacant != NULL && total <= BUDGET_SIZE)) {
            return vacant;
        }
        window_clear(stalest);
    }
}

static status build(const window_key *key, int folder, const char *from, entries *slice, error *err)
{
    const entries_request request = {from, choose_size(key), .tidy = key->scope.tidy};
    SCOPED(entries) list = {0};
    PASS(entries_read(folder, &request, &list, err));
    copy_slice(&list, from, slice);

    pthread_mutex_lock(&windows_lock);
    *make_room(entries_size(&list)) = (window){*key, string_copy(from), list, clock_steady_us()};
    pthread_mutex_unlock(&windows_lock);
    list = (entries){0};
    return ST_OK;
}

status window_slice(const window_scope *scope, int folder, const char *from, entries *slice,
                    error *err)
{
    struct stat info;
    if (fstat(folder, &info) != 0) {
        return TREE_FAIL(err, "cannot read the folder");
    }
    const window_key key = {*scope, info.st_dev, info.st_ino};
    if (recall(&key, from, slice)) {
        return ST_OK;
    }

    const entries_request request = {from, SLICE_SIZE, .if_small = true, .tidy = scope->tidy};
    PASS(entries_read(folder, &request, slice, err));
    if (!slice->more) {
        return ST_OK;
    }

    pthread_mutex_lock(&building_lock);
    const status result = recall(&key, from, slice) ? ST_OK : build(&key, folder, from, slice, err);
    pthread_mutex_unlock(&building_lock);
    return result;
}

void window_forget(const void *owner)
{
    pthread_mutex_lock(&windows_lock);
    for (size_t i = 0; i < WINDOWS_MAX; i++) {
        if (windows[i].key.scope.owner == owner) {
            window_clear(&windows[i]);
        }
    }
    pthread_mutex_unlock(&windows_lock);
}
