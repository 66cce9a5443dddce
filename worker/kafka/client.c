#include "worker/kafka/client.h"

#include <pthread.h>
#include <string.h>
#include <time.h>

#include "base/clock.h"

enum {
    PROBE_MS = 1000,
    FAREWELL_SECONDS = 3,
    SCRAM_FIXED_VERSION = 0x02060100,
};

static char *without_secrets(const kafka_config *conf, const char *text)
{
    SCOPED(names) secrets = {0};
    SCOPED(buf) clean = {0};
    kafka_config_secrets(conf, &secrets);
    while (*text != '\0') {
        size_t hidden = 0;
        for (size_t i = 0; i < secrets.count; i++) {
            if (text_starts_with(text, secrets.at[i])) {
                hidden = MAX_OF(hidden, strlen(secrets.at[i]));
            }
        }
        buf_append(&clean, hidden > 0 ? span_of_text("***") : span_of(text, 1));
        text += MAX_OF(hidden, 1);
    }
    return string_copy(buf_text(&clean));
}

static bool is_refusal(rd_kafka_resp_err_t code)
{
    return code == RD_KAFKA_RESP_ERR__AUTHENTICATION || code == RD_KAFKA_RESP_ERR__SSL ||
           code == RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED ||
           code == RD_KAFKA_RESP_ERR_GROUP_AUTHORIZATION_FAILED ||
           code == RD_KAFKA_RESP_ERR_CLUSTER_AUTHORIZATION_FAILED;
}

static bool is_unknown_topic(rd_kafka_resp_err_t code)
{
    return code == RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART ||
           code == RD_KAFKA_RESP_ERR__UNKNOWN_TOPIC;
}

void kafka_complain(kafka_client *client, rd_kafka_resp_err_t code, const char *text)
{
    if (client->complaint == NULL || code != RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN) {
        free(client->complaint);
        client->complaint = without_secrets(client->conf, text);
        client->complaint_code = code;
    }
}

static void forget_complaint(kafka_client *client)
{
    free(TAKE(client->complaint));
    client->complaint_code = RD_KAFKA_RESP_ERR_NO_ERROR;
}

static const char *hint_for(const kafka_client *client, rd_kafka_resp_err_t code)
{
    const settings *section = client->conf->section;
    const char *mechanism = settings_get(section, "rdkafka.sasl.mechanism",
                                         settings_get(section, "rdkafka.sasl.mechanisms", ""));
    if (code == RD_KAFKA_RESP_ERR__AUTHENTICATION) {
        return text_starts_with(mechanism, "SCRAM") && rd_kafka_version() < SCRAM_FIXED_VERSION
                   ? "with librdkafka before 2.6.1, which this is, SCRAM fails against Kafka 4 "
                     "even with the right password; upgrade it, or use PLAIN over TLS"
                   : "check rdkafka.sasl.mechanism, rdkafka.sasl.username and the password";
    }
    if (code == RD_KAFKA_RESP_ERR__SSL) {
        return "check rdkafka.ssl.ca.location, and that the certificate names the broker";
    }
    if (is_refusal(code)) {
        return "grant the ACLs that docs/kafka.md lists";
    }
    if (is_unknown_topic(code)) {
        return "create the topic, or correct its name in [kafka]";
    }
    return "check that the brokers are up, that the topics exist, and rdkafka.security.protocol";
}

status kafka_explain(const kafka_client *client, rd_kafka_resp_err_t code, error *err)
{
    const bool says_all = client->complaint == NULL || is_refusal(code) || is_unknown_topic(code);
    error_set(err, "Kafka at %s: %s", client->conf->brokers,
              says_all ? rd_kafka_err2str(code) : client->complaint);
    code = says_all ? code : client->complaint_code;
    error_hint(err, "%s", hint_for(client, code));
    return is_refusal(code) || is_unknown_topic(code) ? ST_USAGE : ST_RETRY;
}

static void on_error(rd_kafka_t *handle, int code, const char *text, void *opaque)
{
    (void)handle;
    kafka_client *client = opaque;
    if (client->conf != NULL) { /* a client that is being ended may outlive the config */
        kafka_complain(client, (rd_kafka_resp_err_t)code, text);
    }
}

static void on_delivery(rd_kafka_t *handle, const rd_kafka_message_t *message, void *opaque)
{
    (void)handle;
    kafka_client *client = opaque;
    client->undelivered--;
    if (message->err == RD_KAFKA_RESP_ERR_NO_ERROR) {
        forget_complaint(client);
    } else if (client->delivery_code == RD_KAFKA_RESP_ERR_NO_ERROR) {
        client->delivery_code = message->err;
    }
}

static void on_rebalance(rd_kafka_t *handle, rd_kafka_resp_err_t code, partition_list *partitions,
                         void *opaque)
{
    const kafka_listener *listener = &((kafka_client *)opaque)->listener;
    const partition_list *assigned =
        code == RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS ? partitions : NULL;
    if (listener->rebalanced != NULL) {
        listener->rebalanced(listener->self, assigned);
    }
    rd_kafka_assign(handle, assigned);
}

static void on_commit(rd_kafka_t *handle, rd_kafka_resp_err_t code, partition_list *offsets,
                      void *opaque)
{
    (void)handle;
    const kafka_listener *listener = &((kafka_client *)opaque)->listener;
    if (listener->committed != NULL) {
        listener->committed(listener->self, code, offsets);
    }
}

status kafka_client_new(const kafka_config *conf, rd_kafka_type_t type,
                        const kafka_listener *listener, kafka_client **out, error *err)
{
    AUTO(rd_kafka_conf_t) properties = NULL;
    PASS(kafka_config_properties(conf, type, &properties, err));

    kafka_client *client = memory_new(1, sizeof *client);
    client->conf = conf;
    client->listener = listener != NULL ? *listener : (kafka_listener){0};
    rd_kafka_conf_set_opaque(properties, client);
    rd_kafka_conf_set_log_cb(properties, NULL);
    rd_kafka_conf_set_error_cb(properties, on_error);
    if (type == RD_KAFKA_CONSUMER) {
        rd_kafka_conf_set_rebalance_cb(properties, on_rebalance);
        rd_kafka_conf_set_offset_commit_cb(properties, on_commit);
    } else {
        rd_kafka_conf_set_dr_msg_cb(properties, on_delivery);
    }

    char problem[512] = "";
    client->handle = rd_kafka_new(type, properties, problem, sizeof problem);
    if (client->handle == NULL) {
        AUTO(char) clean = without_secrets(conf, problem);
        free(client);
        return SETTINGS_FAIL(conf->section, "", err, "%s", clean);
    }
    properties = NULL; /* the handle has taken them */
    *out = client;
    return ST_OK;
}

static void *end_client(void *argument)
{
    kafka_client *client = argument;
    rd_kafka_destroy(client->handle);
    free(client->complaint);
    free(client);
    return NULL;
}

/* librdkafka waits without limit for a broker that is gone, so it does that on another thread. */
void kafka_client_free(kafka_client *client)
{
    client->conf = NULL;
    client->listener = (kafka_listener){0};

    pthread_t thread;
    if (pthread_create(&thread, NULL, end_client, client) != 0) {
        end_client(client);
        return;
    }
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    until.tv_sec += FAREWELL_SECONDS;
    if (pthread_timedjoin_np(thread, NULL, &until) != 0) {
        pthread_detach(thread);
    }
}

rd_kafka_resp_err_t kafka_probe(kafka_client *client, const char *topic, int *count)
{
    rd_kafka_topic_t *only = topic != NULL ? rd_kafka_topic_new(client->handle, topic, NULL) : NULL;
    const struct rd_kafka_metadata *answer = NULL;
    rd_kafka_resp_err_t code = rd_kafka_metadata(client->handle, 0, only, &answer, PROBE_MS);
    if (only != NULL) {
        rd_kafka_topic_destroy(only);
    }
    if (code != RD_KAFKA_RESP_ERR_NO_ERROR) {
        return code;
    }

    forget_complaint(client);
    *count = answer->broker_cnt;
    if (topic != NULL) {
        const bool is_there = answer->topic_cnt == 1;
        code = is_there ? answer->topics[0].err : RD_KAFKA_RESP_ERR__UNKNOWN_TOPIC;
        *count = is_there ? answer->topics[0].partition_cnt : 0;
    }
    rd_kafka_metadata_destroy(answer);
    return code;
}
