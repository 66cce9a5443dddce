#include "worker/steward.h"

#include "base/clock.h"
#include "base/log.h"
#include "jobs/audit.h"
#include "jobs/erasure/orders.h"
#include "jobs/erasure/receipt.h"

#define SEAL_EVERY_US (2 * SECOND_US)
#define CHECK_EVERY_US MINUTE_US
#define FINALISE_EVERY_US (15 * MINUTE_US)

typedef struct {
    const workspace *space;
    int64_t check_due_us;
    int64_t finalise_due_us;
    _Atomic bool has_finalised;
} steward;

static status steward_open(const app *loaded, void **self, error *err)
{
    (void)err;
    steward *state = memory_new(1, sizeof *state);
    state->space = &loaded->space;
    *self = state;
    return ST_OK;
}

static status steward_step(void *self, int64_t *rest_us, error *err)
{
    steward *state = self;
    const int64_t now_us = clock_steady_us();
    *rest_us = SEAL_EVERY_US;
    PASS(audit_seal(state->space, NULL, err));

    if (now_us >= state->check_due_us) {
        PASS(journal_check(state->space->book, err));
        PASS(orders_resume_all(state->space, err));
        state->check_due_us = now_us + CHECK_EVERY_US;
    }
    if (now_us >= state->finalise_due_us) {
        size_t count = 0;
        PASS(receipts_finalise(state->space, NULL, &count, err));
        if (count > 0) {
            log_info("%zu receipt%s became final", count, text_plural(count));
        }
        state->finalise_due_us = now_us + FINALISE_EVERY_US;
        state->has_finalised = true;
    }
    return ST_OK;
}

static status steward_is_busy(void *self, bool *busy, error *err)
{
    (void)err;
    *busy = !((const steward *)self)->has_finalised;
    return ST_OK;
}

const service_kind STEWARD = {
    .title = "keeping the audit log and receipts",
    .open = steward_open,
    .close = free,
    .step = steward_step,
    .is_busy = steward_is_busy,
};
