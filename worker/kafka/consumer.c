#include "worker/kafka/consumer.h"

#include <inttypes.h>

#include "base/clock.h"
#include "base/crash.h"

#define COMMIT_RETRY_US (500 * MILLISECOND_US)
#define REREAD_US (2 * SECOND_US)
#define SILENCE_US MINUTE_US

enum {
    POLL_MS = 100,
    SEEK_MS = 5000,
};

typedef struct {
    int32_t id;
    bool is_at_end;
    int64_t handled; /* the offset after the last message that was dealt with, or 0 */
    int64_t committed;
    bool is_paused;

    /* Why its next batch could not be read, if so; where that starts; and when to try again. */
    rd_kafka_resp_err_t damage;
    int64_t damaged_offset;
    int64_t reread_us;
} partition;

struct consumer {
    const kafka_config *conf;
    kafka_client *client;

    bool is_member;
    partition *partitions;
    size_t count;

    rd_kafka_message_t *held;

    unsigned open_commits;
    int64_t next_commit_us;

    int64_t progress_us;
    bool is_ailing; /* it has failed, and since then neither got a message nor caught up */
    rd_kafka_resp_err_t refusal; /* the want of an ACL, which asking the brokers would not show */
};

static partition *partition_of(const consumer *self, int32_t id)
{
    for (size_t i = 0; i < self->count; i++) {
        if (self->partitions[i].id == id) {
            return &self->partitions[i];
        }
    }
    return NULL;
}

/* Offsets can go back, when a partition has been cut short. */
static bool needs_commit(const partition *part)
{
    return part->handled > 0 && part->handled != part->committed;
}

static void commit(consumer *self)
{
    AUTO(partition_list) offsets = rd_kafka_topic_partition_list_new(0);
    for (size_t i = 0; i < self->count; i++) {
        const partition *part = &self->partitions[i];
        if (needs_commit(part)) {
            rd_kafka_topic_partition_list_add(offsets, self->conf->topic, part->id)->offset =
                part->handled;
        }
    }
    if (offsets->cnt > 0 &&
        rd_kafka_commit(self->client->handle, offsets, 1) == RD_KAFKA_RESP_ERR_NO_ERROR) {
        self->open_commits++;
    }
}

static void on_committed(void *opaque, rd_kafka_resp_err_t code, const partition_list *offsets)
{
    consumer *self = opaque;
    self->open_commits -= self->open_commits > 0 ? 1 : 0;
    for (int i = 0; offsets != NULL && i < offsets->cnt; i++) {
        const rd_kafka_topic_partition_t *answer = &offsets->elems[i];
        partition *part = partition_of(self, answer->partition);
        if (code != RD_KAFKA_RESP_ERR_NO_ERROR || answer->err != RD_KAFKA_RESP_ERR_NO_ERROR) {
            self->next_commit_us = clock_steady_us() + COMMIT_RETRY_US;
        } else if (part != NULL) {
            part->committed = answer->offset;
            CRASH_POINT("kafka:offset-committed");
        }
    }
}

/* A pause drops what was fetched ahead. Reading resumes after the last message that a poll gave. */
static void set_paused(const consumer *self, partition *part, bool paused)
{
    if (part->is_paused != paused) {
        AUTO(partition_list) only = rd_kafka_topic_partition_list_new(1);
        rd_kafka_topic_partition_list_add(only, self->conf->topic, part->id);
        (paused ? rd_kafka_pause_partitions : rd_kafka_resume_partitions)(self->client->handle,
                                                                          only);
        part->is_paused = paused;
    }
}

/* The held message's offset is not committed, so the partition's next owner starts with it. */
static void give_up_partitions(consumer *self)
{
    commit(self);
    for (size_t i = 0; i < self->count; i++) {
        set_paused(self, &self->partitions[i], false);
    }
    if (self->held != NULL) {
        rd_kafka_message_destroy(TAKE(self->held));
    }
    free(TAKE(self->partitions));
    self->count = 0;
    self->is_member = false;
}

static void on_rebalanced(void *opaque, const partition_list *assigned)
{
    consumer *self = opaque;
    give_up_partitions(self);
    self->progress_us = clock_steady_us();
    if (assigned == NULL) {
        return;
    }
    self->is_member = true;
    self->count = (size_t)assigned->cnt;
    self->partitions = memory_new(self->count, sizeof(partition));
    for (size_t i = 0; i < self->count; i++) {
        self->partitions[i].id = assigned->elems[i].partition;
    }
}

static void leave(consumer *self)
{
    if (self->client != NULL) {
        give_up_partitions(self);
        kafka_client_free(TAKE(self->client));
    }
    *self = (consumer){.conf = self->conf, .is_ailing = self->is_ailing};
}

static status join(consumer *self, error *err)
{
    const kafka_listener listener = {on_rebalanced, on_committed, self};
    PASS(kafka_client_new(self->conf, RD_KAFKA_CONSUMER, &listener, &self->client, err));
    rd_kafka_poll_set_consumer(self->client->handle);
    self->progress_us = clock_steady_us();

    AUTO(partition_list) topics = rd_kafka_topic_partition_list_new(1);
    rd_kafka_topic_partition_list_add(topics, self->conf->topic, RD_KAFKA_PARTITION_UA);
    const rd_kafka_resp_err_t code = rd_kafka_subscribe(self->client->handle, topics);
    if (code != RD_KAFKA_RESP_ERR_NO_ERROR) {
        const status result = kafka_explain(self->client, code, err);
        leave(self);
        return result;
    }
    return ST_OK;
}

status consumer_new(const kafka_config *conf, consumer **out, error *err)
{
    AUTO(consumer) self = memory_new(1, sizeof *self);
    self->conf = conf;
    PASS(join(self, err));
    *out = TAKE(self);
    return ST_OK;
}

void consumer_free(consumer *self)
{
    leave(self);
    free(self);
}

bool consumer_is_caught_up(const consumer *self)
{
    for (size_t i = 0; i < self->count; i++) {
        const partition *part = &self->partitions[i];
        if (!part->is_at_end || needs_commit(part)) {
            return false;
        }
    }
    return self->is_member && self->held == NULL;
}

/* A new client starts from the committed offsets, which is right whatever went wrong. */
static status start_over(consumer *self, rd_kafka_resp_err_t code, error *err)
{
    const status result = kafka_explain(self->client, code, err);
    self->is_ailing = true;
    leave(self);
    return result;
}

static void recover(consumer *self)
{
    self->is_ailing = false;
    self->refusal = RD_KAFKA_RESP_ERR_NO_ERROR;
}

/* A bad checksum, or a format or compression that librdkafka cannot undo. */
static bool is_unreadable_batch(const rd_kafka_message_t *got)
{
    return got->rkt != NULL && (got->err == RD_KAFKA_RESP_ERR__BAD_MSG ||
                                got->err == RD_KAFKA_RESP_ERR__BAD_COMPRESSION ||
                                got->err == RD_KAFKA_RESP_ERR__NOT_IMPLEMENTED ||
                                got->err == RD_KAFKA_RESP_ERR__CRIT_SYS_RESOURCE);
}

/* librdkafka may go on with the next batch, whose commit would bury the requests in this one. */
static void stop_at_damage(consumer *self, partition *part, const rd_kafka_message_t *got)
{
    set_paused(self, part, true);
    self->progress_us = clock_steady_us();
    part->is_at_end = false;
    part->damage = got->err;
    part->damaged_offset = got->offset;
    part->reread_us = self->progress_us + REREAD_US;
}

/* After a bad checksum librdkafka 2.0.2 can lose its place, and fall back to the first message. */
static rd_kafka_resp_err_t seek_to_damage(const consumer *self, const partition *part)
{
    AUTO(partition_list) only = rd_kafka_topic_partition_list_new(1);
    rd_kafka_topic_partition_list_add(only, self->conf->topic, part->id)->offset =
        part->handled > 0 ? part->handled : part->damaged_offset;
    rd_kafka_error_t *problem = rd_kafka_seek_partitions(self->client->handle, only, SEEK_MS);
    if (problem == NULL) {
        return only->elems[0].err;
    }
    const rd_kafka_resp_err_t code = rd_kafka_error_code(problem);
    rd_kafka_error_destroy(problem);
    return code;
}

static status pause_or_resume(consumer *self, partition *part, error *err)
{
    const bool waits = self->held != NULL || clock_steady_us() < part->reread_us;
    if (part->is_paused && !waits && part->damage != RD_KAFKA_RESP_ERR_NO_ERROR) {
        const rd_kafka_resp_err_t code = seek_to_damage(self, part);
        if (code != RD_KAFKA_RESP_ERR_NO_ERROR) {
            return start_over(self, code, err);
        }
    }
    set_paused(self, part, waits);
    return ST_OK;
}

static status check_damage(const consumer *self, error *err)
{
    for (size_t i = 0; i < self->count; i++) {
        const partition *part = &self->partitions[i];
        if (part->damage != RD_KAFKA_RESP_ERR_NO_ERROR) {
            return FAIL_HINT(
                err, ST_RETRY, "if this lasts, see \"An unreadable batch\" in docs/kafka.md",
                "the batch at %s/%" PRId32 "/%" PRId64
                " cannot be read (%s), so its partition waits",
                self->conf->topic, part->id, part->damaged_offset, rd_kafka_err2str(part->damage));
        }
    }
    return ST_OK;
}

/* Takes what a poll gave. */
static status receive(consumer *self, rd_kafka_message_t *got, bool *is_new, error *err)
{
    const rd_kafka_resp_err_t code = got->err;
    partition *part = partition_of(self, got->partition);
    const bool is_message = code == RD_KAFKA_RESP_ERR_NO_ERROR;
    const bool is_reading = part != NULL && !part->is_paused;
    if (part != NULL && is_unreadable_batch(got)) {
        stop_at_damage(self, part, got);
    } else if (!is_message && code != RD_KAFKA_RESP_ERR__PARTITION_EOF) {
        kafka_complain(self->client, code, rd_kafka_message_errstr(got));
    } else if (is_reading) {
        part->is_at_end = !is_message;
        part->damage = RD_KAFKA_RESP_ERR_NO_ERROR;
        self->progress_us = clock_steady_us();
    }

    if (is_message && is_reading && self->held == NULL) {
        self->held = got;
        recover(self);
        *is_new = true;
        return ST_OK;
    }
    rd_kafka_message_destroy(got);

    /* To go on after a message that cannot be kept would be to skip it. */
    return is_message ? start_over(self, RD_KAFKA_RESP_ERR__STATE, err) : ST_OK;
}

/* librdkafka reports every lost connection and no recovery, so an error is a reason to ask. */
static status check_health(consumer *self, error *err)
{
    kafka_client *client = self->client;
    const int64_t now_us = clock_steady_us();
    if (consumer_is_caught_up(self)) {
        self->progress_us = now_us;
    }
    if (now_us - self->progress_us > SILENCE_US) {
        return start_over(self, RD_KAFKA_RESP_ERR__TIMED_OUT, err);
    }
    PASS(check_damage(self, err));
    if (client->complaint == NULL && !self->is_ailing) {
        return ST_OK;
    }

    int partitions = 0;
    const rd_kafka_resp_err_t earlier = client->complaint_code;
    const rd_kafka_resp_err_t code = kafka_probe(client, self->conf->topic, &partitions);
    if (code != RD_KAFKA_RESP_ERR_NO_ERROR) {
        self->is_ailing = true;
        TRY(kafka_explain(client, code, err), err, "read the topic %s", self->conf->topic);
    }
    if (earlier == RD_KAFKA_RESP_ERR_GROUP_AUTHORIZATION_FAILED ||
        earlier == RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED) {
        self->is_ailing = true;
        self->refusal = earlier;
    }
    if (!self->is_ailing || consumer_is_caught_up(self)) {
        recover(self);
        return ST_OK;
    }
    if (self->refusal != RD_KAFKA_RESP_ERR_NO_ERROR) {
        return kafka_explain(client, self->refusal, err);
    }
    return FAIL_HINT(err, ST_RETRY, "`keyturn doctor` checks the group",
                     "the group \"%s\" has not settled yet", self->conf->group);
}

status consumer_poll(consumer *self, const rd_kafka_message_t **message, bool *is_new, error *err)
{
    *message = NULL;
    *is_new = false;
    if (self->client == NULL) {
        PASS(join(self, err));
    }
    for (size_t i = 0; i < self->count; i++) {
        PASS(pause_or_resume(self, &self->partitions[i], err));
    }

    /* Offsets gather while one commit is under way, so a flood of requests costs few. */
    if (self->open_commits == 0 && clock_steady_us() >= self->next_commit_us) {
        commit(self);
    }
    rd_kafka_message_t *got = NULL;
    for (int wait_ms = POLL_MS;
         !*is_new && (got = rd_kafka_consumer_poll(self->client->handle, wait_ms)) != NULL;
         wait_ms = 0) {
        PASS(receive(self, got, is_new, err));
    }

    const rd_kafka_resp_err_t fatal = rd_kafka_fatal_error(self->client->handle, NULL, 0);
    if (fatal != RD_KAFKA_RESP_ERR_NO_ERROR) {
        return start_over(self, fatal, err);
    }
    *message = self->held;
    return self->held != NULL ? ST_OK : check_health(self, err);
}

void consumer_advance(consumer *self)
{
    partition_of(self, self->held->partition)->handled = self->held->offset + 1;
    rd_kafka_message_destroy(TAKE(self->held));
    self->progress_us = clock_steady_us();
}
