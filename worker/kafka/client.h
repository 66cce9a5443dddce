/* A librdkafka client that keeps its complaints for whoever asks. For one thread at a time. */
#pragma once

#include "base/buf.h"
#include "worker/kafka/config.h"

typedef rd_kafka_topic_partition_list_t partition_list;
DEFINE_AUTO(partition_list, rd_kafka_topic_partition_list_destroy)

/* What a consumer hears while it polls. A rebalance takes effect after the call. */
typedef struct {
    void (*rebalanced)(void *self, const partition_list *assigned); /* NULL if revoked */
    void (*committed)(void *self, rd_kafka_resp_err_t code, const partition_list *offsets);
    void *self;
} kafka_listener;

typedef struct {
    rd_kafka_t *handle;
    const kafka_config *conf;
    kafka_listener listener;

    /* The most telling error since the brokers last answered, without secrets; or NULL. */
    char *complaint;
    rd_kafka_resp_err_t complaint_code;

    rd_kafka_resp_err_t delivery_code; /* of the first message that was not delivered */
    size_t undelivered;
} kafka_client;

/* Waits for no broker. ST_USAGE if librdkafka refuses the settings. listener may be NULL. */
status kafka_client_new(const kafka_config *conf, rd_kafka_type_t type,
                        const kafka_listener *listener, kafka_client **out, error *err);

/* Leaves the group and drops what is unsent, in a few seconds at most. The listener hears no more.
 */
void kafka_client_free(kafka_client *client);
DEFINE_AUTO(kafka_client, kafka_client_free)

/* Keeps an error as the complaint, unless there is a more telling one. */
void kafka_complain(kafka_client *client, rd_kafka_resp_err_t code, const char *text);

/* Fills err with the complaint, or else the code, and a hint. ST_USAGE if it will not pass. */
status kafka_explain(const kafka_client *client, rd_kafka_resp_err_t code, error *err);

/* Asks the brokers about a topic, or with NULL about themselves, and counts partitions or them. */
rd_kafka_resp_err_t kafka_probe(kafka_client *client, const char *topic, int *count);
