/* What becomes of one message of the request topic: a job, or a notice for the rejected topic. */
#pragma once

#include "worker/app.h"
#include "worker/kafka/config.h"

/* "topic/partition/offset", for the caller to free. */
NEVER_NULL char *message_position(const rd_kafka_message_t *message);

/*
 * Puts the message's job in the ledger, or finds it there; or sets *notice, which the caller frees.
 * A failure says nothing about the message, which must be tried again.
 */
status message_submit(const app *loaded, const rd_kafka_message_t *message, char **notice,
                      error *err);
