#include "storage/s3/write.h"

#include <string.h>

#include "storage/s3/crew.h"
#include "storage/s3/metadata.h"
#include "storage/s3/print.h"
#include "storage/s3/upload.h"

typedef struct {
    s3_store *store;
    http_loop *loop;
    const source_batch *batch;
    size_t read; /* how many contents have been read to their end */
    bool *is_done;
} writing;

static status copy_content(reader content, s3_upload *upload, s3_print *print, error *err)
{
    for (bool last = false; !last;) {
        span bytes = NO_SPAN;
        PASS(content.read(content.self, &bytes, &last, err));
        s3_print_add(print, bytes);
        const status result = s3_upload_write(upload, bytes, err);
        PASS(result == ST_NOT_FOUND ? ST_FAILED : result);
    }
    return ST_OK;
}

static bool has_landed(s3_caller *caller, const char *key, const s3_print *print)
{
    SCOPED(s3_download) now = {.caller = caller, .key = key};
    error ignored = {0};
    bool matches = false;
    return s3_download_open(&now, S3_PRINT_SIZE, &ignored) == ST_OK &&
           s3_print_matches(print, &now, &matches, &ignored) == ST_OK && matches;
}

static status write_object(writing *all, const new_item *next, error *err)
{
    s3_caller caller = {
        .store = all->store,
        .loop = all->loop,
        .proceed = all->batch->proceed,
        .self = all->batch->self,
    };
    AUTO(char) key = s3_item_key(&all->store->config, all->batch->tenant, next->name);
    SCOPED(http_fields) headers = {0};
    s3_metadata_add((attribute_list){0}, all->batch->attributes, &headers);
    const s3_upload_plan plan = {
        .key = key,
        .attributes = &headers,
        .size = next->size,
        .is_estimate = true,
        .buffered = true,
    };
    AUTO(s3_upload) upload = s3_upload_new(&caller, &plan);
    s3_print print = {0};
    PASS(copy_content(next->content, upload, &print, err));
    all->read++;

    /* A completion whose reply was lost cannot be repeated: its upload is gone. */
    SCOPED(s3_reply) reply = {0};
    const status result = s3_upload_commit(upload, &reply, err);
    if (result != ST_OK && caller.unclear_commits > 0 && has_landed(&caller, key, &print)) {
        return ST_OK;
    }
    return result == ST_NOT_FOUND ? ST_FAILED : result;
}

static status write_one(void *self, size_t index, error *err)
{
    writing *all = self;
    const new_item *next = &all->batch->items[index];
    const status result = write_object(all, next, err);
    all->is_done[index] = true;
    TRY(result, err, "write %s", next->name);
    return ST_OK;
}

/* An item waits until the one before it has been read, and one of the same name written. */
static size_t count_slots(void *self, size_t index)
{
    const writing *all = self;
    if (all->read < index) {
        return 0;
    }
    const new_item *items = all->batch->items;
    size_t running = http_loop_tasks(all->loop);
    for (size_t i = index; i-- > 0 && running > 0;) {
        if (all->is_done[i]) {
            continue;
        }
        if (strcmp(items[i].name, items[index].name) == 0) {
            return 0;
        }
        running--;
    }
    return 1;
}

status s3_write(s3_store *store, const source_batch *batch, error *err)
{
    AUTO(http_loop) loop = http_loop_borrow(store->pool);
    writing all = {store, loop, batch, 0, memory_new(batch->count, sizeof(bool))};
    const status result =
        s3_crew_run(store, loop, &(s3_work){batch->count, count_slots, write_one, &all}, err);
    free(all.is_done);
    return result;
}
