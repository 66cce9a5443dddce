/* A server on loopback that answers with the input, so that replies take their whole real path. */
#pragma once

#include "base/buf.h"

/* Starts it, gives this process dummy AWS credentials, and returns its address. Call it once. */
const char *server_start(void);

/*
 * Sets the coming replies. Each is a status code, lines of headers, an empty line and a body, and a
 * form feed stands between two of them. After the last, every request gets a bare 400.
 */
void server_play(span replies);

/* Sets the very bytes of the next reply. */
void server_play_raw(span reply);
