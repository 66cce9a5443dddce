/*
 * A libcurl multi handle, and the sockets that it waits on. Private to this folder.
 *
 * A turn visits only the transfers that are ready. curl_multi_perform would ask the kernel about
 * every one of them, each time that any has moved.
 */
#pragma once

#include <curl/curl.h>

#include "base/memory.h"

typedef struct http_engine http_engine;

/* NULL if libcurl cannot make a handle. */
http_engine *http_engine_new(void);
void http_engine_free(http_engine *engine);

CURLM *http_engine_multi(const http_engine *engine);

/* Waits up to wait_ms for something to do, and does it. */
void http_engine_turn(http_engine *engine, long wait_ms);
