/* Writes to one topic, and knows when that has been confirmed. For one thread at a time. */
#pragma once

#include "worker/kafka/client.h"

typedef struct {
    const kafka_config *conf;
    const char *topic;
    kafka_client *client;
    int64_t sent_us;
    bool is_ailing; /* nothing has been confirmed since a message failed or was overdue */
} courier;

/* Waits for no broker. ST_USAGE if librdkafka refuses the settings. */
status courier_open(const kafka_config *conf, const char *topic, courier *self, error *err);

/* Drops what is not confirmed, which may arrive all the same. The courier can be used again. */
void courier_clear(courier *self);

/* Queues a copy of a message. An empty key is none. */
status courier_send(courier *self, char *key, char *value, error *err);

typedef enum {
    DELIVERY_PENDING,
    DELIVERY_CONFIRMED,
    DELIVERY_FAILED, /* all that was sent since the last confirmation must be sent again */
} delivery;

/* Waits a moment for all that was sent. ST_RETRY if it has failed, or is pending and overdue. */
status courier_await(courier *self, delivery *outcome, error *err);
