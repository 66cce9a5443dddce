#include "worker/kafka/message.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <string.h>

#include "base/clock.h"
#include "base/encoding.h"
#include "base/log.h"
#include "base/tenant.h"
#include "jobs/kind.h"
#include "jobs/queue.h"

enum {
    ID_DIGEST_SIZE = 16,
    ORIGINAL_MAX_SIZE = 16 << 10,
    VALUES_MAX = REQUEST_TENANTS_MAX + 100,
};

char *message_position(const rd_kafka_message_t *message)
{
    return string_format("%s/%" PRId32 "/%" PRId64, rd_kafka_topic_name(message->rkt),
                         message->partition, message->offset);
}

static span value_of(const rd_kafka_message_t *message)
{
    return span_of(message->payload != NULL ? message->payload : "", message->len);
}

status message_decode(span text, int64_t max_size, json_t **document, error *err)
{
    const span bom = span_of_text("\xef\xbb\xbf");
    if (text.size == 0) {
        return FAIL(err, ST_USAGE, "the message has no value");
    }
    if (text.size > (uint64_t)max_size) {
        return FAIL_HINT(err, ST_USAGE, "split the request, or raise [kafka] max_message_size",
                         "the message has %zu bytes, and the limit is %" PRId64, text.size,
                         max_size);
    }
    if (memchr(text.data, '\0', text.size) != NULL) {
        return FAIL_HINT(err, ST_USAGE, "send plain JSON in UTF-8, with no schema registry header",
                         "the message holds a NUL byte");
    }
    if (!utf8_valid(text)) {
        return FAIL(err, ST_USAGE, "the message is not UTF-8");
    }

    if (json_count_values(text) > VALUES_MAX) {
        return FAIL_HINT(err, ST_USAGE, "split the request",
                         "the message holds more than the limit of %s values",
                         text_count(VALUES_MAX).text);
    }
    span_take(&text, span_starts_with(text, bom) ? bom.size : 0);
    json_error_t flaw;
    *document = json_loadb((const char *)text.data, text.size,
                           JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &flaw);
    if (*document == NULL) {
        const bool has_nul = json_error_code(&flaw) == json_error_null_character;
        return FAIL(err, ST_USAGE, "the message is not valid JSON at byte %d: %s", flaw.position,
                    has_nul ? "a string holds a NUL" : flaw.text);
    }
    return ST_OK;
}

/* A topic that is made anew uses its positions again, so they alone would not do. */
static status derive_id(const rd_kafka_message_t *message, char **id, error *err)
{
    AUTO(char) position = message_position(message);
    SCOPED(buf) text = {0};
    buf_format(&text, "%s\n%" PRId64 "\n", position, rd_kafka_message_timestamp(message, NULL));
    buf_append(&text, value_of(message));

    uint8_t digest[SHA256_DIGEST_LENGTH];
    if (EVP_Digest(text.data, text.size, digest, NULL, EVP_sha256(), NULL) != 1) {
        return FAIL(err, ST_FAILED, "OpenSSL cannot run SHA-256");
    }
    SCOPED(buf) hex = {0};
    hex_encode(span_of(digest, ID_DIGEST_SIZE), &hex);
    *id = string_format("kafka-%" PRId32 "-%" PRId64 "-%s", message->partition, message->offset,
                        buf_text(&hex));
    return ST_OK;
}

static status check_permitted(const app *loaded, const request *order, error *err)
{
    if (!names_contain(&loaded->kafka->allowed, order->kind->name)) {
        return FAIL_HINT(err, ST_REFUSED, "name it in [kafka] allow, or use the command line",
                         "%s is not allowed from this topic", order->kind->name);
    }
    if (order->root != NULL && !root_set_has(loaded->roots, order->root)) {
        return FAIL_HINT(err, ST_USAGE, "add its section to every worker's config first",
                         "the config has no root \"%s\"", order->root);
    }
    return ST_OK;
}

static status submit(const app *loaded, const rd_kafka_message_t *message, json_t *document,
                     request *order, int64_t *job_id, error *err)
{
    PASS(request_parse(document, FROM_ELSEWHERE, order, err));
    if (order->id == NULL) {
        PASS(derive_id(message, &order->id, err));
    }

    /* What was accepted once stays so when it comes again, whatever the config says by then. */
    PASS(queue_find(&loaded->space, order, job_id, err));
    if (*job_id != 0) {
        return ST_OK;
    }
    PASS(check_permitted(loaded, order, err));
    AUTO(char) actor =
        string_format("kafka, topic %s, partition %" PRId32 ", offset %" PRId64,
                      rd_kafka_topic_name(message->rkt), message->partition, message->offset);
    return queue_submit(&loaded->space, order, &(submission){.actor = actor}, job_id, err);
}

static char *notice_new(const rd_kafka_message_t *message, const char *request_id, status code,
                        const error *reason)
{
    const int64_t sent_ms = rd_kafka_message_timestamp(message, NULL);
    span rest = value_of(message);
    SCOPED(buf) kept = {0};
    base64_encode(span_take(&rest, ORIGINAL_MAX_SIZE), &kept);

    json_t *origin = json_pack("{s:s, s:i, s:I, s:I}", "topic", rd_kafka_topic_name(message->rkt),
                               "partition", message->partition, "offset",
                               (json_int_t)message->offset, "timestamp_ms", (json_int_t)sent_ms);
    json_t *original =
        json_pack("{s:s?, s:I, s:b}", "base64", message->payload != NULL ? buf_text(&kept) : NULL,
                  "size", (json_int_t)message->len, "is_cut", rest.size > 0);
    AUTO(json_t) notice = json_pack(
        "{s:i, s:o, s:s, s:o, s:o, s:o, s:o, s:o}", "schema", 1, "time", json_time(clock_now_us()),
        "status", status_name(code), "reason", json_text(reason->message), "hint",
        json_text(reason->hint[0] != '\0' ? reason->hint : NULL), "request_id",
        json_text(request_id), "origin", origin, "original", original);
    return json_to_text(notice);
}

status message_submit(const app *loaded, const rd_kafka_message_t *message, char **notice,
                      error *err)
{
    AUTO(char) position = message_position(message);
    SCOPED(request) order = {0};
    int64_t job_id = 0;
    AUTO(json_t) document = NULL;
    status result =
        message_decode(value_of(message), loaded->kafka->max_message_size, &document, err);
    if (result == ST_OK) {
        result = submit(loaded, message, document, &order, &job_id, err);
    }
    if (result == ST_OK) {
        LOG_ABOUT(job_id, order.kind->name, request_only_tenant(&order));
        log_info("message %s is job %" PRId64 " (%s)", position, job_id, order.kind->name);
        return ST_OK;
    }
    if (result != ST_USAGE && result != ST_REFUSED && result != ST_NOT_FOUND) {
        error_wrap(err, "message %s", position);
        return result;
    }

    /* An id that is itself the flaw may be of any length. */
    const char *id = json_get_text(document, "id");
    const bool has_id = id != NULL && strlen(id) <= NAME_MAX_SIZE;
    log_warning("message %s is rejected: %s", position, err->message);
    *notice = notice_new(message, has_id ? id : NULL, result, err);
    return ST_OK;
}
