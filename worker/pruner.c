#include "worker/pruner.h"

#include <inttypes.h>

#include "base/clock.h"
#include "base/log.h"
#include "jobs/prune.h"

#define BETWEEN_BATCHES_US (50 * MILLISECOND_US)
#define BETWEEN_PASSES_US (10 * MINUTE_US)

typedef struct {
    const app *loaded;
    int64_t count; /* in this pass */
    _Atomic bool has_made_a_pass;
} pruner;

static status pruner_open(const app *loaded, void **self, error *err)
{
    (void)err;
    if (loaded->conf->keep_jobs_us != KEEP_FOREVER) {
        pruner *state = memory_new(1, sizeof *state);
        state->loaded = loaded;
        *self = state;
    }
    return ST_OK;
}

static status pruner_step(void *self, int64_t *rest_us, error *err)
{
    pruner *state = self;
    const app *loaded = state->loaded;
    bool more = false;
    PASS(prune_batch(loaded->space.ledger, loaded->conf->keep_jobs_us, &state->count, &more, err));
    *rest_us = more ? BETWEEN_BATCHES_US : BETWEEN_PASSES_US;
    if (more) {
        return ST_OK;
    }
    if (state->count > 0) {
        log_info("pruned %" PRId64 " old job%s", state->count, text_plural((uint64_t)state->count));
    }
    state->count = 0;
    state->has_made_a_pass = true;
    return ST_OK;
}

static status pruner_is_busy(void *self, bool *busy, error *err)
{
    (void)err;
    *busy = !((const pruner *)self)->has_made_a_pass;
    return ST_OK;
}

const service_kind PRUNER = {
    .title = "pruning old jobs",
    .open = pruner_open,
    .close = free,
    .step = pruner_step,
    .is_busy = pruner_is_busy,
};
