#include "worker/kafka/config.h"

#include <string.h>

#include "base/text.h"
#include "jobs/kind.h"

#define PASSES_THROUGH "rdkafka."
#define TOPIC_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"

enum {
    TOPIC_MAX_SIZE = 249,
    MESSAGE_DEFAULT_SIZE = 512 << 10,
    MESSAGE_LEAST_SIZE = 64,
    MESSAGE_MOST_SIZE = 64 << 20,
};

static const char *const KEYS[] = {
    "brokers",          "topic",        "events", "rejected", "group", "allow",
    "max_message_size", PASSES_THROUGH, NULL,
};

typedef struct {
    const char *name;
    const char *value;   /* NULL leaves librdkafka's */
    const char *why_not; /* NULL if the config may change it */
} property;

#define COMMITS "keyturn commits an offset only once its request is in the ledger"
#define CONFIRMS "keyturn needs every message confirmed by all replicas, and in order"

static const property COMMON[] = {
    {"client.id", "keyturn", NULL},
    {"reconnect.backoff.max.ms", "2000", NULL},
    {"socket.keepalive.enable", "true", NULL},
    {"bootstrap.servers", NULL, "set brokers instead"},
    {"metadata.broker.list", NULL, "set brokers instead"},
    {"debug", NULL, "librdkafka's own log is off, since it could show secrets"},
    {"test.mock.num.brokers", NULL, "events would go to a cluster that keeps nothing"},
    {0},
};

static const property CONSUMER[] = {
    {"session.timeout.ms", "15000", NULL},
    {"queued.max.messages.kbytes", "4096", NULL},
    {"allow.auto.create.topics", "false", NULL},
    {"check.crcs", "true", NULL},
    {"group.id", NULL, "set group instead"},
    {"enable.auto.commit", "false", COMMITS},
    {"enable.auto.offset.store", "false", COMMITS},
    {"auto.commit.enable", NULL, COMMITS},
    {"offset.store.method", NULL, COMMITS},
    {"auto.offset.reset", "earliest", "requests that are already in the topic would be skipped"},
    {"isolation.level", "read_committed", "requests of aborted transactions would be carried out"},
    {"enable.partition.eof", "true", "`worker --drain` must see where a partition ends"},
    {"partition.assignment.strategy", NULL, "workers hand over all their partitions at once"},
    {"group.protocol", NULL, "workers hand over all their partitions at once"},
    {0},
};

static const property PRODUCER[] = {
    {"message.timeout.ms", "15000", NULL},
    {"linger.ms", "1", NULL},
    {"enable.idempotence", "true", CONFIRMS},
    {"acks", "all", CONFIRMS},
    {"request.required.acks", NULL, CONFIRMS},
    {"delivery.report.only.error", NULL, CONFIRMS},
    {"transactional.id", NULL, "keyturn does not use Kafka's transactions"},
    {"partitioner", "murmur2_random", "one tenant's events must stay in one partition"},
    {0},
};

static const char *why_refused(const char *name)
{
    /* librdkafka takes a topic's properties with or without this. */
    name += text_starts_with(name, "topic.") ? strlen("topic.") : 0;

    const property *const lists[] = {COMMON, CONSUMER, PRODUCER};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        for (const property *known = lists[i]; known->name != NULL; known++) {
            if (strcmp(known->name, name) == 0) {
                return known->why_not;
            }
        }
    }
    return NULL;
}

/* librdkafka's own account of a bad value quotes the value. */
static status set_property(const kafka_config *conf, const char *key, const char *name,
                           const char *value, rd_kafka_conf_t *properties, error *err)
{
    char unused[512];
    const rd_kafka_conf_res_t result =
        rd_kafka_conf_set(properties, name, value, unused, sizeof unused);
    if (result == RD_KAFKA_CONF_OK) {
        return ST_OK;
    }
    settings_blame(conf->section, key, err, "librdkafka %s %s \"%s\"", rd_kafka_version_str(),
                   result == RD_KAFKA_CONF_UNKNOWN ? "has no property" : "refuses this value for",
                   name);
    error_hint(err, "librdkafka's CONFIGURATION.md lists its properties and their values");
    return ST_USAGE;
}

static status set_own(const kafka_config *conf, const property *list, rd_kafka_conf_t *properties,
                      error *err)
{
    for (; list->name != NULL; list++) {
        if (list->value != NULL) {
            PASS(set_property(conf, "", list->name, list->value, properties, err));
        }
    }
    return ST_OK;
}

static status pass_through(const kafka_config *conf, rd_kafka_conf_t *properties, error *err)
{
    for (size_t i = 0; i < conf->section->count; i++) {
        const setting *entry = &conf->section->entries[i];
        if (!text_starts_with(entry->key, PASSES_THROUGH)) {
            continue;
        }
        const char *name = entry->key + strlen(PASSES_THROUGH);
        if (why_refused(name) != NULL) {
            settings_blame(conf->section, entry->key, err, "%s cannot be set: %s", entry->key,
                           why_refused(name));
            error_hint(err, "remove that line");
            return ST_USAGE;
        }
        PASS(set_property(conf, entry->key, name, entry->value, properties, err));
    }
    return ST_OK;
}

status kafka_config_properties(const kafka_config *conf, rd_kafka_type_t type,
                               rd_kafka_conf_t **out, error *err)
{
    AUTO(rd_kafka_conf_t) properties = rd_kafka_conf_new();
    PASS(set_own(conf, COMMON, properties, err));
    PASS(set_own(conf, type == RD_KAFKA_CONSUMER ? CONSUMER : PRODUCER, properties, err));
    PASS(set_property(conf, "brokers", "bootstrap.servers", conf->brokers, properties, err));
    if (type == RD_KAFKA_CONSUMER) {
        PASS(set_property(conf, "group", "group.id", conf->group, properties, err));
    }
    PASS(pass_through(conf, properties, err));
    *out = TAKE(properties);
    return ST_OK;
}

void kafka_config_secrets(const kafka_config *conf, names *secrets)
{
    static const char *const SIGNS[] = {"password", "secret", "key.pem", "oauthbearer.config"};

    for (size_t i = 0; i < conf->section->count; i++) {
        const setting *entry = &conf->section->entries[i];
        for (size_t j = 0; j < COUNT_OF(SIGNS) && entry->value[0] != '\0'; j++) {
            if (strstr(entry->key, SIGNS[j]) != NULL) {
                names_add(secrets, entry->value);
            }
        }
    }
}

static status read_topic(const settings *section, const char *key, const char **topic, error *err)
{
    const char *name = settings_get(section, key, NULL);
    *topic = name;
    if (name != NULL &&
        (name[0] == '\0' || name[strspn(name, TOPIC_LETTERS)] != '\0' ||
         strlen(name) > TOPIC_MAX_SIZE || text_equal(name, ".") || text_equal(name, ".."))) {
        return SETTINGS_FAIL(section, key, err,
                             "%s must name one topic: 1 to %d letters, digits, dots, dashes and "
                             "underscores",
                             key, TOPIC_MAX_SIZE);
    }
    return ST_OK;
}

static status read_topics(kafka_config *conf, error *err)
{
    const settings *section = conf->section;
    PASS(read_topic(section, "topic", &conf->topic, err));
    PASS(read_topic(section, "rejected", &conf->rejected, err));
    PASS(read_topic(section, "events", &conf->events, err));

    if (conf->topic == NULL && conf->events == NULL) {
        return SETTINGS_FAIL(section, "topic", err, "set topic, events or both");
    }
    if (conf->topic == NULL) {
        return ST_OK;
    }
    if (conf->rejected == NULL) {
        return SETTINGS_FAIL(section, "topic", err,
                             "topic needs rejected, a topic for the requests that are refused");
    }
    if (text_equal(conf->topic, conf->rejected) || text_equal(conf->topic, conf->events)) {
        return SETTINGS_FAIL(section, "topic", err,
                             "topic must differ from events and rejected, or workers would read "
                             "their own messages");
    }
    return ST_OK;
}

static status read_allowed(kafka_config *conf, error *err)
{
    const char *rest = settings_get(conf->section, "allow", NULL);
    if (rest == NULL) {
        for (const job_kind *const *kind = JOB_KINDS; *kind != NULL; kind++) {
            if (!kind_has(*kind, DESTROYS_KEYS)) {
                names_add(&conf->allowed, (*kind)->name);
            }
        }
        return ST_OK;
    }
    for (rest += strspn(rest, ", \t"); *rest != '\0'; rest += strspn(rest, ", \t")) {
        AUTO(char) name = string_copy_part(rest, strcspn(rest, ", \t"));
        const job_kind *kind = NULL;
        error unknown = {0};
        if (kind_find(name, &kind, &unknown) != ST_OK) {
            settings_blame(conf->section, "allow", err, "%s", unknown.message);
            error_hint(err, "%s", unknown.hint);
            return ST_USAGE;
        }
        names_add(&conf->allowed, name);
        rest += strlen(name);
    }
    if (conf->allowed.count == 0) {
        return SETTINGS_FAIL(conf->section, "allow", err, "allow names no kind of job");
    }
    return ST_OK;
}

status kafka_config_read(const settings *section, kafka_config **out, error *err)
{
    AUTO(kafka_config) conf = memory_new(1, sizeof *conf);
    *conf = (kafka_config){section, .group = "keyturn", .max_message_size = MESSAGE_DEFAULT_SIZE};
    PASS(settings_allow(section, KEYS, NULL, err));
    PASS(settings_require(section, "brokers", &conf->brokers, err));
    if (strchr(conf->brokers, '@') != NULL) {
        return SETTINGS_FAIL(section, "brokers", err,
                             "brokers takes host:port only; an account goes in "
                             "rdkafka.sasl.username and rdkafka.sasl.password");
    }
    if (settings_get(section, "group", NULL) != NULL) {
        PASS(settings_require(section, "group", &conf->group, err));
    }
    PASS(read_topics(conf, err));
    PASS(read_allowed(conf, err));
    PASS(settings_bytes(section, "max_message_size", MESSAGE_LEAST_SIZE, MESSAGE_MOST_SIZE,
                        &conf->max_message_size, err));

    AUTO(rd_kafka_conf_t) trial = NULL;
    PASS(kafka_config_properties(conf, RD_KAFKA_CONSUMER, &trial, err));
    *out = TAKE(conf);
    return ST_OK;
}

void kafka_config_free(kafka_config *conf)
{
    names_clear(&conf->allowed);
    free(conf);
}
