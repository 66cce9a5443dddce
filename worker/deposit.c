#include "worker/deposit.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/file.h"
#include "jobs/sources.h"
#include "kms/recoder.h"
#include "worker/signals.h"

enum {
    READ_SIZE = 128 << 10
};

/* Files are read one after another, so they share all of this. */
typedef struct {
    deposit *owner;
    data_key *key;
    recoder *coder;
    const deposit_file *current;
    descriptor fd;
    buf plain;
    buf sealed;
} sealer;

typedef struct {
    sealer *shared;
    const deposit_file *file;
} upload;

void deposit_clear(deposit *self)
{
    progress_bar_clear(&self->bar);
}

static void sealer_clear(sealer *self)
{
    recoder_free(self->coder);
    if (self->key != NULL) {
        data_key_free(self->key);
    }
    descriptor_clear(&self->fd);
    buf_clear(&self->plain);
    buf_clear(&self->sealed);
}

static status start_sealing(const sealer *self, recoder *coder, const deposit_file *file,
                            forecast *result, error *err)
{
    const bool has_size = file->size != SIZE_UNKNOWN;
    const recoding job = {
        .item = {.tenant = self->owner->tenant,
                 .name = file->name,
                 .size = has_size ? file->size : 0},
        .to = self->key,
        .is_new = true,
    };
    TRY(recoder_start(coder, &job, result, err), err, "%s", file->name);
    result->size = has_size ? result->size : SIZE_UNKNOWN;
    return ST_OK;
}

static status begin_file(sealer *self, const deposit_file *file, error *err)
{
    descriptor_clear(&self->fd);
    self->fd = file->fd >= 0 ? fcntl(file->fd, F_DUPFD_CLOEXEC, 0)
                             : open(file->path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    if (self->fd < 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot open %s", file->path);
    }
    self->current = file;
    forecast ignored;
    return start_sealing(self, self->coder, file, &ignored, err);
}

/* A signal must be able to end a wait on a pipe, and must never be taken for the end of the input.
 */
static status read_some(sealer *self, span *bytes, error *err)
{
    if (self->plain.size == 0) {
        buf_extend(&self->plain, READ_SIZE);
    }
    ssize_t count = -1;
    do {
        PASS(signals_proceed(err));
        count = read(self->fd, self->plain.data, READ_SIZE);
    } while (count < 0 && errno == EINTR);
    if (count < 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot read %s", self->current->path);
    }
    *bytes = span_of(self->plain.data, (size_t)count);
    return signals_proceed(err);
}

static status read_sealed(void *context, span *bytes, bool *last, error *err)
{
    const upload *source_file = context;
    sealer *self = source_file->shared;
    if (self->current != source_file->file) {
        PASS(begin_file(self, source_file->file, err));
    }

    progress_state *state = &self->owner->state;
    buf_truncate(&self->sealed, 0);
    for (*last = false; !*last && self->sealed.size == 0;) {
        span plain;
        PASS(read_some(self, &plain, err));
        *last = plain.size == 0;
        PASS(recoder_feed(self->coder, plain, *last, sink_to_buf(&self->sealed), err));
        state->done.bytes += (int64_t)plain.size;
    }
    state->done.items += *last;
    if (state->total.items > 0) {
        progress_bar_draw(&self->owner->bar, state);
    }
    *bytes = buf_span(&self->sealed);
    return ST_OK;
}

/* The write may have outlasted key_cache. Asking again moves the cutoff, or finds the key gone. */
static status renew_key(void *context, error *err)
{
    const sealer *self = context;
    const workspace *space = self->owner->space;
    const key_grant again = {self->key->tenant, &self->key->id, .keep_us = space->key_cache_us,
                             .is_renewal = true};
    AUTO(data_key) same = NULL;
    PASS(signals_proceed(err));
    return space->ring->grant(space->ring, &again, &same, err);
}

static status write_batch(sealer *self, upload *uploads, new_item *items, size_t count, error *err)
{
    const deposit *owner = self->owner;
    AUTO(recoder) planner = recoder_new(owner->space->layout);
    forecast result = {0};
    for (size_t i = 0; i < count; i++) {
        PASS(start_sealing(self, planner, uploads[i].file, &result, err));
        items[i] = (new_item){uploads[i].file->name, result.size, {read_sealed, &uploads[i]}};
    }
    const source_info *target = source_describe(owner->store);
    if (result.needs_rehearsal || (result.attributes.count > 0 && !target->keeps_attributes)) {
        return FAIL(err, ST_USAGE,
                    "this profile's items need metadata that cannot be written to source \"%s\" in "
                    "this way",
                    target->name);
    }
    AUTO(char) id = data_key_id_text(self->key);
    const source_batch batch = {
        .tenant = owner->tenant,
        .key_id = id,
        .items = items,
        .count = count,
        .proceed = renew_key,
        .self = self,
        .attributes = result.attributes,
    };
    return source_write(owner->store, &batch, err);
}

static status write_files(sealer *self, const deposit_file *files, size_t count, error *err)
{
    upload *uploads = memory_new(count, sizeof *uploads);
    new_item *items = memory_new(count, sizeof *items);
    for (size_t i = 0; i < count; i++) {
        uploads[i] = (upload){self, &files[i]};
    }
    const status result = write_batch(self, uploads, items, count, err);
    free(items);
    free(uploads);
    return result;
}

status deposit_files(deposit *self, const deposit_file *files, size_t count, error *err)
{
    const workspace *space = self->space;
    const key_grant wanted = {
        .tenant = self->tenant,
        .name = self->key_name != NULL ? self->key_name : source_describe(self->store)->key_name,
        .keep_us = space->key_cache_us,
        .use = GRANT_ENCRYPT,
    };
    SCOPED(sealer) shared = {.owner = self, .coder = recoder_new(space->layout), .fd = -1};
    SCOPED(names) one = {0};
    names_add(&one, self->tenant);
    PASS(keyring_admit(space->ring, &(key_plan){USE_WRITE, &one, .key_name = wanted.name},
                       "put or import", err));
    PASS(space->ring->check_root(space->ring, NULL, err));
    PASS(sources_attach(space, self->store, ATTACH_WRITE, err));
    PASS(keyring_grant_active(space->ring, &wanted, &shared.key, err));
    self->last_key = shared.key->id;
    return count > 0 ? write_files(&shared, files, count, err) : ST_OK;
}
