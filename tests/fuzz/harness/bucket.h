/* An S3 source whose store is the server of server.h. */
#pragma once

#include "storage/s3/store.h"

/* Starts the server. Call it once. */
void bucket_start(void);

/* Sets the coming replies, and gives a caller that tries each request once. */
s3_caller bucket_play(span replies);
