/*
 * A member of the workers' consumer group. It holds one message at a time, until it is told that
 * the message is dealt with, and commits no offset but those of such messages. A partition waits at
 * a batch that cannot be read, while the others go on. For one thread.
 */
#pragma once

#include "worker/kafka/client.h"

typedef struct consumer consumer;

/* Waits for no broker. ST_USAGE if librdkafka refuses the settings. */
status consumer_new(const kafka_config *conf, consumer **out, error *err);
void consumer_free(consumer *self);
DEFINE_AUTO(consumer, consumer_free)

/*
 * Serves the group, and lends the message that is held, if any, until the next call. It is the same
 * one until consumer_advance, unless a rebalance takes it away. *is_new is true the first time.
 */
status consumer_poll(consumer *self, const rd_kafka_message_t **message, bool *is_new, error *err);

/* The held message is dealt with for good. */
void consumer_advance(consumer *self);

/* Whether it has read all of its partitions to their ends, and the group has its offsets. */
bool consumer_is_caught_up(const consumer *self);
