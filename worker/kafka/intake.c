#include "worker/kafka/intake.h"

#include <stdatomic.h>

#include "worker/kafka/consumer.h"
#include "worker/kafka/courier.h"
#include "worker/kafka/message.h"

typedef struct {
    const app *loaded;
    consumer *in;
    courier rejects;

    /* For the message that is held, once it has been rejected. */
    char *notice;
    bool is_notice_sent;

    atomic_bool is_caught_up;
} intake;

static void intake_close(void *opaque)
{
    intake *self = opaque;
    if (self->in != NULL) {
        consumer_free(self->in);
    }
    courier_clear(&self->rejects);
    free(self->notice);
    free(self);
}
DEFINE_AUTO(intake, intake_close)

static status intake_open(const app *loaded, void **out, error *err)
{
    const kafka_config *conf = loaded->kafka;
    if (conf == NULL || conf->topic == NULL) {
        return ST_OK;
    }
    AUTO(intake) self = memory_new(1, sizeof *self);
    self->loaded = loaded;
    PASS(courier_open(conf, conf->rejected, &self->rejects, err));
    PASS(consumer_new(conf, &self->in, err));
    *out = TAKE(self);
    return ST_OK;
}

static status deliver_notice(intake *self, const rd_kafka_message_t *message, error *err)
{
    if (!self->is_notice_sent) {
        AUTO(char) position = message_position(message);
        PASS(courier_send(&self->rejects, position, self->notice, err));
    }
    delivery outcome = DELIVERY_PENDING;
    const status result = courier_await(&self->rejects, &outcome, err);
    self->is_notice_sent = outcome == DELIVERY_PENDING;
    if (outcome == DELIVERY_CONFIRMED) {
        consumer_advance(self->in);
    }
    return result;
}

static status intake_step(void *opaque, int64_t *rest_us, error *err)
{
    intake *self = opaque;
    const rd_kafka_message_t *message = NULL;
    bool is_new = false;
    const status polled = consumer_poll(self->in, &message, &is_new, err);
    self->is_caught_up = consumer_is_caught_up(self->in);
    *rest_us = 0; /* the poll has waited */
    if (polled != ST_OK || message == NULL) {
        return polled;
    }

    if (is_new) {
        free(TAKE(self->notice));
        self->is_notice_sent = false;
    }
    if (self->notice == NULL) {
        PASS(message_submit(self->loaded, message, &self->notice, err));
    }
    if (self->notice != NULL) {
        return deliver_notice(self, message, err);
    }
    consumer_advance(self->in);
    return ST_OK;
}

static status intake_is_busy(void *opaque, bool *busy, error *err)
{
    (void)err;
    const intake *self = opaque;
    *busy = !self->is_caught_up;
    return ST_OK;
}

const service_kind KAFKA_INTAKE = {
    .title = "taking requests from Kafka",
    .open = intake_open,
    .close = intake_close,
    .step = intake_step,
    .is_busy = intake_is_busy,
};
