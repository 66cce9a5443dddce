#include "worker/kafka/publisher.h"

#include "base/clock.h"
#include "jobs/events.h"
#include "worker/kafka/courier.h"

#define IDLE_REST_US (250 * MILLISECOND_US)

typedef struct {
    pg *ledger;
    int64_t lease_us;
    int64_t id;
    bool holds_lease;

    courier out;
    event_batch sent;

    /* The oldest event when a batch last failed. While that one waits, the fault stands. */
    int64_t stuck_on;
    error fault;
} publisher;

static status publisher_open(const app *loaded, void **out, error *err)
{
    const kafka_config *conf = loaded->kafka;
    if (conf == NULL || conf->events == NULL) {
        return ST_OK;
    }
    publisher made = {.ledger = loaded->space.ledger, .lease_us = loaded->space.lease_us};
    PASS(random_fill(&made.id, sizeof made.id, err));
    PASS(courier_open(conf, conf->events, &made.out, err));

    publisher *self = memory_new(1, sizeof *self);
    *self = made;
    *out = self;
    return ST_OK;
}

/* If the ledger cannot be told, the lease runs out by itself. */
static void stand_down(publisher *self)
{
    if (self->sent.bodies.count > 0) {
        courier_clear(&self->out);
    }
    event_batch_clear(&self->sent);
    if (self->holds_lease) {
        error ignored = {0};
        (void)events_release(self->ledger, self->id, &ignored);
        self->holds_lease = false;
    }
}

static void publisher_close(void *opaque)
{
    publisher *self = opaque;
    stand_down(self);
    courier_clear(&self->out);
    free(self);
}

static status send_batch(publisher *self, error *err)
{
    SCOPED(event_batch) batch = {0};
    PASS(events_next(self->ledger, &batch, err));
    for (size_t i = 0; i < batch.bodies.count; i++) {
        PASS(courier_send(&self->out, batch.keys.at[i], batch.bodies.at[i], err));
    }
    self->sent = batch;
    batch = (event_batch){0};
    return ST_OK;
}

static status publish(publisher *self, int64_t oldest, error *err)
{
    if (self->sent.bodies.count == 0) {
        PASS(send_batch(self, err));
    }
    if (self->sent.bodies.count == 0) {
        return ST_OK;
    }

    delivery outcome = DELIVERY_PENDING;
    const status result = courier_await(&self->out, &outcome, err);
    if (outcome == DELIVERY_CONFIRMED) {
        PASS(events_delete(self->ledger, &self->sent, err));
        event_batch_clear(&self->sent);
    } else if (outcome == DELIVERY_FAILED) {
        /* Another worker may have better luck. */
        self->stuck_on = oldest;
        self->fault = *err;
        stand_down(self);
    }
    return result;
}

static status publisher_step(void *opaque, int64_t *rest_us, error *err)
{
    publisher *self = opaque;
    outbox_state outbox = {0};
    bool held = false;
    PASS(events_survey(self->ledger, &outbox, err));
    if (outbox.oldest != 0) {
        PASS(events_claim(self->ledger, self->id, self->lease_us, &held, err));
    }
    if (held) {
        self->holds_lease = true;
        return publish(self, outbox.oldest, err);
    }

    stand_down(self);
    *rest_us = IDLE_REST_US;
    if (outbox.oldest != 0 && outbox.oldest == self->stuck_on) {
        *err = self->fault;
        return ST_RETRY;
    }
    return ST_OK;
}

static status publisher_is_busy(void *opaque, bool *busy, error *err)
{
    const publisher *self = opaque;
    outbox_state outbox = {0};
    PASS(events_survey(self->ledger, &outbox, err));
    *busy = outbox.enabled && outbox.oldest != 0;
    return ST_OK;
}

const service_kind KAFKA_PUBLISHER = {
    .title = "publishing events",
    .open = publisher_open,
    .close = publisher_close,
    .step = publisher_step,
    .is_busy = publisher_is_busy,
};
