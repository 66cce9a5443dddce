/* What the service's datakey route answers. */
#pragma once

#include "kms/key_cache.h"

enum {
    KEY_REPLY_MAX_SIZE = 16 << 10
};

/*
 * Gives the key that was asked for, with its material, and how long it may be kept. A refusal
 * becomes a status: ST_REFUSED for this client, ST_NOT_FOUND for this key, ST_RETRY for now. Any
 * other key, and a reply that is not understood, are ST_FAILED. The key is blanked out of body.
 */
status key_reply_read(const key_ask *asked, long http_status, buf *body, data_key **key,
                      int64_t *keep_us, error *err);
