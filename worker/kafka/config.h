/* The [kafka] section, which docs/kafka.md describes. */
#pragma once

#include <librdkafka/rdkafka.h>

#include "base/names.h"
#include "base/settings.h"

DEFINE_AUTO(rd_kafka_conf_t, rd_kafka_conf_destroy)

/* Borrows from its section. Read-only once made. */
typedef struct {
    const settings *section;
    const char *brokers;
    const char *group;

    /* NULL where not set. With topic there is always rejected. */
    const char *topic;
    const char *rejected;
    const char *events;

    names allowed; /* kinds of job */
    int64_t max_message_size;
} kafka_config;

/* Checks all of the section, and connects to nothing. */
status kafka_config_read(const settings *section, kafka_config **out, error *err);
void kafka_config_free(kafka_config *conf);
DEFINE_AUTO(kafka_config, kafka_config_free)

/* librdkafka's properties for a client: keyturn's own, and those that pass through. */
status kafka_config_properties(const kafka_config *conf, rd_kafka_type_t type,
                               rd_kafka_conf_t **out, error *err);

/* Appends the values that no message may show. */
void kafka_config_secrets(const kafka_config *conf, names *secrets);
