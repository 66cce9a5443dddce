/* Reading the files that listed items are in. */
#include "kms/profiles/cloudstic/listing.h"

enum {
    BATCH_FILES = 256,
    BATCH_SIZE = 16 << 20,
};

typedef struct {
    cs_file files[BATCH_FILES];
    item reads[BATCH_FILES]; /* these borrow all but their problem */
    buf contents[BATCH_FILES];
    size_t count;
    uint64_t size;
    bool needs_content;
} batch;

static void batch_empty(batch *work)
{
    for (size_t i = 0; i < work->count; i++) {
        free(work->reads[i].problem);
        buf_clear(&work->contents[i]);
    }
    work->count = 0;
    work->size = 0;
}

static void batch_free(batch *work)
{
    batch_empty(work);
    free(work);
}
DEFINE_AUTO(batch, batch_free)

static const cs_detail *detail_of(const item *subject)
{
    return subject->detail;
}

void cs_take_outcome(item *subject, const item *file)
{
    if (file->outcome == ITEM_FAILED) {
        item_fail(subject, "%s", file->problem);
    } else {
        subject->outcome = file->outcome;
    }
}

status cs_file_value(const cs_file *file, const item *subject, span *value, error *err)
{
    const cs_entry *entry = detail_of(subject)->entry;
    *value = file->content;
    return entry != NULL ? cs_entry_slice(entry, file->content, value, err) : ST_OK;
}

static bool is_due(const item *subject)
{
    return subject->outcome == ITEM_PENDING || subject->outcome == ITEM_CONFLICT;
}

static status run_batch(const cs_spot *spot, batch *work, cs_file_handler *handle, void *self,
                        error *err)
{
    const whole_call call = cs_call(spot, AREA_ALL);
    const size_t limit = work->needs_content ? CS_OBJECT_MAX_SIZE : WHOLE_HEADS;
    PASS(whole_read(&call, work->reads, work->count, limit, work->contents, err));

    size_t readable = 0;
    for (size_t i = 0; i < work->count; i++) {
        cs_file file = work->files[i];
        const bool is_read = work->reads[i].outcome == ITEM_LEFT;
        for (item *next = file.items; next < file.items + file.count; next++) {
            if (is_due(next) && is_read) {
                next->outcome = ITEM_PENDING;
            } else if (is_due(next)) {
                cs_take_outcome(next, &work->reads[i]);
            }
        }
        file.file.size = work->reads[i].size;
        file.content = buf_span(&work->contents[i]);
        work->files[readable] = file;
        readable += is_read;
    }
    PASS(readable > 0 ? handle(self, work->files, readable, err) : ST_OK);
    batch_empty(work);
    return ST_OK;
}

/* The items from the first on that are in one file. Its count is 0 if none of them is due. */
static cs_file next_file(item *items, size_t count, size_t *taken)
{
    const cs_detail *first = detail_of(items);
    bool any_is_due = false;
    *taken = 0;
    do {
        any_is_due = any_is_due || is_due(&items[*taken]);
        ++*taken;
    } while (*taken < count && first != NULL && detail_of(&items[*taken]) != NULL &&
             detail_of(&items[*taken])->file == first->file);
    return any_is_due && first != NULL ? (cs_file){items, *taken, *first->file, NO_SPAN}
                                       : (cs_file){0};
}

status cs_read_files(const cs_spot *spot, item *items, size_t count, bool heads_only,
                     cs_file_handler *handle, void *self, error *err)
{
    AUTO(batch) work = memory_new(1, sizeof *work);
    for (size_t start = 0, taken = 0; start < count; start += taken) {
        const cs_file file = next_file(items + start, count - start, &taken);
        if (file.count == 0) {
            continue;
        }
        const bool needs_content = !heads_only || detail_of(file.items)->entry != NULL;
        if (work->count == BATCH_FILES || work->size >= BATCH_SIZE ||
            needs_content != work->needs_content) {
            PASS(run_batch(spot, work, handle, self, err));
        }
        work->needs_content = needs_content;
        work->size += needs_content ? file.file.size : 0;
        work->files[work->count] = file;
        work->reads[work->count++] = file.file;
    }
    return run_batch(spot, work, handle, self, err);
}
