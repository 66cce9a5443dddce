/* What becomes of one message of the request topic: a job, or a notice for the rejected topic. */
#pragma once

#include "worker/app.h"
#include "worker/kafka/config.h"

/* "topic/partition/offset", for the caller to free. */
NEVER_NULL char *message_position(const rd_kafka_message_t *message);

/* Parses a message's value. ST_USAGE says why it is not one JSON value within the limits. */
status message_decode(span text, int64_t max_size, json_t **document, error *err);

/*
 * Puts the message's job in the ledger, or finds it there; or sets *notice, which the caller frees.
 * A failure says nothing about the message, which must be tried again.
 */
status message_submit(const app *loaded, const rd_kafka_message_t *message, char **notice,
                      error *err);
