/*
 * Asks `keyturn serve` for keys. Thread-safe.
 *
 * It drives libcurl itself, since base/http is made for a process of our own: that one aborts when
 * descriptors run out, and counts on SIGPIPE being ignored.
 */
#pragma once

#include "lib/key_reply.h"
#include "lib/keyturn.h"

typedef struct key_service key_service;

/* Connects to nothing yet. */
status key_service_new(const keyturn_options *options, key_service **service, error *err);

void key_service_free(key_service *service);
DEFINE_AUTO(key_service, key_service_free)

/* Makes every question, from now on or under way, end within a second or so. */
void key_service_stop(key_service *service);

/* Frees it after fork(), but for its connections: closing those would end them for the parent. */
void key_service_abandon(key_service *service);

/*
 * Retries passing faults until the timeout, and is then ST_RETRY. *keep_us is as a cache's fetch
 * gives it. The grant is taken to run from before the question was sent, so no clocks are compared.
 */
status key_service_ask(key_service *service, const key_ask *ask, data_key **key, int64_t *keep_us,
                       error *err);
