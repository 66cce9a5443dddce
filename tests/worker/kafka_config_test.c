#include <string.h>

#include "tests/support/check.h"
#include "worker/kafka/client.h"

/* A sound section, but for one key, which is on line 9. A NULL value leaves the key out. */
static settings *section_with(const char *key, const char *value)
{
    static const char *const USUAL[][2] = {
        {"brokers", "127.0.0.1:1"},
        {"topic", "jobs"},
        {"rejected", "rejected"},
        {"rdkafka.sasl.password", "hunter2"},
    };

    settings *section = settings_new("keyturn.ini", 1, "kafka", "");
    for (size_t i = 0; i < COUNT_OF(USUAL); i++) {
        if (strcmp(USUAL[i][0], key) != 0) {
            CHECK_OK(settings_add(section, USUAL[i][0], USUAL[i][1], 2, ERR));
        }
    }
    if (value != NULL) {
        CHECK_OK(settings_add(section, key, value, 9, ERR));
    }
    return section;
}

static void check_refuses(const char *key, const char *value, const char *part)
{
    AUTO(settings) section = section_with(key, value);
    AUTO(kafka_config) conf = NULL;
    CHECK_FAILS(kafka_config_read(section, &conf, ERR), ST_USAGE, part);
    CHECK(value == NULL || strstr(ERR->message, "keyturn.ini:9:") != NULL);
    CHECK(strstr(ERR->message, "hunter2") == NULL);
}

static void check_property(const kafka_config *conf, rd_kafka_type_t type, const char *name,
                           const char *wanted)
{
    AUTO(rd_kafka_conf_t) properties = NULL;
    REQUIRE_OK(kafka_config_properties(conf, type, &properties, ERR));
    char value[64] = "";
    size_t size = sizeof value;
    CHECK(rd_kafka_conf_get(properties, name, value, &size) == RD_KAFKA_CONF_OK);
    CHECK_TEXT(value, wanted);
}

static void allows_by_default_what_destroys_no_key(void)
{
    AUTO(settings) section = section_with("allow", NULL);
    AUTO(kafka_config) conf = NULL;
    REQUIRE_OK(kafka_config_read(section, &conf, ERR));
    CHECK(names_contain(&conf->allowed, "rotate-dek") && names_contain(&conf->allowed, "verify"));
    CHECK(!names_contain(&conf->allowed, "shred") && !names_contain(&conf->allowed, "retire"));
}

static void reads_a_list_of_kinds(void)
{
    AUTO(settings) section = section_with("allow", "shred,verify ,  retire,");
    AUTO(kafka_config) conf = NULL;
    REQUIRE_OK(kafka_config_read(section, &conf, ERR));
    CHECK_NUMBER(conf->allowed.count, 3);
    CHECK(names_contain(&conf->allowed, "shred") && names_contain(&conf->allowed, "retire"));
}

static void overrides_the_defaults_that_lose_messages(void)
{
    AUTO(settings) section = section_with("rdkafka.session.timeout.ms", "7000");
    AUTO(kafka_config) conf = NULL;
    REQUIRE_OK(kafka_config_read(section, &conf, ERR));
    check_property(conf, RD_KAFKA_CONSUMER, "session.timeout.ms", "7000");
    check_property(conf, RD_KAFKA_CONSUMER, "group.id", "keyturn");
    check_property(conf, RD_KAFKA_CONSUMER, "enable.auto.commit", "false");
    check_property(conf, RD_KAFKA_PRODUCER, "enable.idempotence", "true");
    check_property(conf, RD_KAFKA_PRODUCER, "acks", "-1");
}

static void refuses_bad_settings(void)
{
    check_refuses("brokers", NULL, "brokers");
    check_refuses("brokers", "me:hunter2@host:9092", "host:port only");
    check_refuses("topic", NULL, "topic, events or both");
    check_refuses("topic", "^jobs.*", "must name one topic");
    check_refuses("topic", "rejected", "must differ");
    check_refuses("rejected", NULL, "needs rejected");
    check_refuses("events", "", "must name one topic");
    check_refuses("group", "", "group");
    check_refuses("allow", "verify, shread", "shread");
    check_refuses("allow", " , ", "no kind");
    check_refuses("max_message_size", "1", "max_message_size");
    check_refuses("broker", "host", "unknown key");
}

static void refuses_bad_properties_without_their_values(void)
{
    check_refuses("rdkafka.sasl.pasword", "hunter2", "has no property \"sasl.pasword\"");
    check_refuses("rdkafka.security.protocol", "hunter2", "refuses this value");
    check_refuses("rdkafka.enable.auto.commit", "true", "enable.auto.commit cannot be set");
    check_refuses("rdkafka.auto.offset.reset", "latest", "cannot be set");
    check_refuses("rdkafka.topic.auto.offset.reset", "latest", "cannot be set");
    check_refuses("rdkafka.request.required.acks", "0", "cannot be set");
    check_refuses("rdkafka.enable.idempotence", "false", "cannot be set");
    check_refuses("rdkafka.group.id", "other", "set group instead");
}

static void hides_secrets_that_a_broker_quotes(void)
{
    AUTO(settings) section = section_with("allow", NULL);
    AUTO(kafka_config) conf = NULL;
    REQUIRE_OK(kafka_config_read(section, &conf, ERR));

    kafka_client client = {.conf = conf};
    kafka_complain(&client, RD_KAFKA_RESP_ERR__AUTHENTICATION, "hunter2 is wrong");
    kafka_complain(&client, RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN, "1/1 brokers are down");
    CHECK_FAILS(kafka_explain(&client, RD_KAFKA_RESP_ERR__TRANSPORT, ERR), ST_USAGE,
                ": *** is wrong");
    free(client.complaint);
}

TESTS(TEST(allows_by_default_what_destroys_no_key), TEST(reads_a_list_of_kinds),
      TEST(overrides_the_defaults_that_lose_messages), TEST(refuses_bad_settings),
      TEST(refuses_bad_properties_without_their_values), TEST(hides_secrets_that_a_broker_quotes))
