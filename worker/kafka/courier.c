#include "worker/kafka/courier.h"

#include <string.h>

#include "base/clock.h"
#include "base/crash.h"

#define WAIT_US (250 * MILLISECOND_US)
#define OVERDUE_US (3 * SECOND_US)

enum {
    POLL_MS = 20
};

status courier_open(const kafka_config *conf, const char *topic, courier *self, error *err)
{
    *self = (courier){.conf = conf, .topic = topic};
    return kafka_client_new(conf, RD_KAFKA_PRODUCER, NULL, &self->client, err);
}

void courier_clear(courier *self)
{
    if (self->client != NULL) {
        kafka_client_free(TAKE(self->client));
    }
}

status courier_send(courier *self, char *key, char *value, error *err)
{
    if (self->client == NULL) {
        PASS(kafka_client_new(self->conf, RD_KAFKA_PRODUCER, NULL, &self->client, err));
    }
    char *key_or_none = key[0] != '\0' ? key : NULL;
    const rd_kafka_resp_err_t code = rd_kafka_producev(
        self->client->handle, RD_KAFKA_V_TOPIC(self->topic),
        RD_KAFKA_V_MSGFLAGS(RD_KAFKA_MSG_F_COPY), RD_KAFKA_V_VALUE(value, strlen(value)),
        RD_KAFKA_V_KEY(key_or_none, strlen(key)), RD_KAFKA_V_END);
    if (code == RD_KAFKA_RESP_ERR_NO_ERROR) {
        self->client->undelivered++;
    } else {
        self->client->delivery_code = code;
    }
    self->sent_us = clock_steady_us();
    return ST_OK;
}

static status explain(const courier *self, rd_kafka_resp_err_t code, error *err)
{
    (void)kafka_explain(self->client, code, err);
    error_wrap(err, "write to the topic %s", self->topic);
    return ST_RETRY;
}

status courier_await(courier *self, delivery *outcome, error *err)
{
    kafka_client *client = self->client;
    const int64_t until_us = clock_steady_us() + WAIT_US;
    while (client->undelivered > 0 && clock_steady_us() < until_us) {
        rd_kafka_poll(client->handle, POLL_MS);
    }

    /* After a fatal error, a message's own code says only that there was one. */
    rd_kafka_resp_err_t code = rd_kafka_fatal_error(client->handle, NULL, 0);
    if (code == RD_KAFKA_RESP_ERR_NO_ERROR) {
        code = client->delivery_code;
    }
    if (code != RD_KAFKA_RESP_ERR_NO_ERROR) {
        /* A new client has no fatal error, and no memory of a topic that was missing. */
        const status result = explain(self, code, err);
        *outcome = DELIVERY_FAILED;
        self->is_ailing = true;
        courier_clear(self);
        return result;
    }

    *outcome = client->undelivered == 0 ? DELIVERY_CONFIRMED : DELIVERY_PENDING;
    if (*outcome == DELIVERY_CONFIRMED) {
        CRASH_POINT("kafka:delivered");
    }
    self->is_ailing = *outcome == DELIVERY_PENDING &&
                      (self->is_ailing || clock_steady_us() - self->sent_us > OVERDUE_US);
    return self->is_ailing ? explain(self, RD_KAFKA_RESP_ERR__TIMED_OUT, err) : ST_OK;
}
