#include "base/clock.h"
#include "jobs/events.h"
#include "worker/doctor/exam.h"
#include "worker/kafka/client.h"

#define SHORTEST_WAIT_US (2 * SECOND_US)
#define LONGEST_WAIT_US (15 * SECOND_US)

static int64_t wait_us_of(const exam *run)
{
    return MIN_OF(MAX_OF(run->loaded->conf->patience_us, SHORTEST_WAIT_US), LONGEST_WAIT_US);
}

static status ask(const exam *run, kafka_client *client, const char *topic, int *count, error *err)
{
    const int64_t until_us = clock_steady_us() + wait_us_of(run);
    for (;;) {
        const rd_kafka_resp_err_t code = kafka_probe(client, topic, count);
        if (code == RD_KAFKA_RESP_ERR_NO_ERROR) {
            return ST_OK;
        }
        rd_kafka_poll(client->handle, 100);
        const status result = kafka_explain(client, code, err);
        if (result != ST_RETRY || clock_steady_us() > until_us) {
            return result;
        }
    }
}

static bool check_topic(exam *run, kafka_client *client, const char *topic)
{
    if (topic == NULL) {
        return false;
    }
    AUTO(char) subject = string_format("topic %s", topic);
    error problem = {0};
    int count = 0;
    const status result = ask(run, client, topic, &count, &problem);
    AUTO(char) news = string_format("%d partition%s", count, text_plural((uint64_t)count));
    return exam_judge(run, subject, "metadata", result, &problem, news);
}

static void check_group(exam *run, kafka_client *client)
{
    AUTO(char) subject = string_format("group %s", client->conf->group);
    AUTO(partition_list) first = rd_kafka_topic_partition_list_new(1);
    rd_kafka_topic_partition_list_add(first, client->conf->topic, 0);

    error problem = {0};
    const rd_kafka_resp_err_t code =
        rd_kafka_committed(client->handle, first, (int)(LONGEST_WAIT_US / MILLISECOND_US));
    const status result =
        code == RD_KAFKA_RESP_ERR_NO_ERROR ? ST_OK : kafka_explain(client, code, &problem);
    exam_judge(run, subject, "offsets", result, &problem, "they can be read");
}

static status connect_brokers(const exam *run, kafka_client **client, int *count, error *err)
{
    /* The producer is only for its settings: it is a consumer that never creates a topic. */
    AUTO(kafka_client) producer = NULL;
    PASS(kafka_client_new(run->loaded->kafka, RD_KAFKA_PRODUCER, NULL, &producer, err));
    PASS(kafka_client_new(run->loaded->kafka, RD_KAFKA_CONSUMER, NULL, client, err));
    return ask(run, *client, NULL, count, err);
}

static void check_outbox(exam *run)
{
    const kafka_config *conf = run->loaded->kafka;
    error problem = {0};
    outbox_state outbox = {0};
    const status result = events_survey(run->loaded->space.ledger, &outbox, &problem);
    if (result != ST_OK) {
        exam_fail(run, "ledger", "outbox", result, &problem);
    } else if (outbox.oldest != 0 && (conf == NULL || conf->events == NULL)) {
        error_set(&problem, "events are waiting, and this config has no topic for them");
        error_hint(&problem, "run a worker with [kafka] events; docs/kafka.md says how to turn "
                             "events off");
        exam_warn(run, "ledger", "outbox", &problem);
    }
}

void examine_kafka(exam *run)
{
    const kafka_config *conf = run->loaded->kafka;
    if (run->has_ledger) {
        check_outbox(run);
    }
    if (conf == NULL) {
        return;
    }

    error problem = {0};
    AUTO(kafka_client) client = NULL;
    int count = 0;
    const status result = connect_brokers(run, &client, &count, &problem);
    if (result != ST_OK) {
        exam_fail(run, "kafka", "connection", result, &problem);
        return;
    }
    exam_pass(run, "kafka", "connection", "%d broker%s, through librdkafka %s", count,
              text_plural((uint64_t)count), rd_kafka_version_str());
    if (check_topic(run, client, conf->topic)) {
        check_group(run, client);
    }
    check_topic(run, client, conf->rejected);
    check_topic(run, client, conf->events);
}
