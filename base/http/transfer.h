/* What a call needs from its loop. Private to this folder. */
#pragma once

#include <curl/curl.h>

#include "base/http/loop.h"

typedef struct http_task http_task;

typedef struct {
    http_loop *loop;
    CURL *easy;
    http_task *owner; /* NULL outside a task */
    int64_t moved_us; /* when a byte last moved */
    bool done;
    CURLcode result;
} http_transfer;

/* Gives it a handle with the pool's options, which starts to run on the loop's next turn. */
void http_transfer_open(http_transfer *transfer, http_loop *loop);

/* Drops the connection if the transfer is not done. */
void http_transfer_close(http_transfer *transfer);

/* Notes that bytes have moved, and wakes the owner. */
void http_transfer_moved(http_transfer *transfer);

/*
 * Waits until something may have changed. ST_RETRY if nothing has moved for too long, counting
 * from since_us at the earliest. ST_STOPPED if the loop has stopped, or with linger, a while ago.
 */
status http_transfer_wait(http_transfer *transfer, int64_t since_us, bool linger, error *err);
