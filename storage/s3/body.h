/*
 * The body of one PUT: a whole object, or a part. The store cannot act on it before it is finished.
 *
 * A buffered body is sent at the end, with its hashes, and can be sent again. A streamed one goes
 * out as it comes, over TLS or else in signed chunks, but always without its latest chunk.
 */
#pragma once

#include "storage/s3/request.h"

typedef struct s3_body s3_body;

/* For up to size bytes. Waits for memory once it holds more than a small object. */
NEVER_NULL s3_body *s3_body_buffered(s3_caller *caller, uint64_t size);

/* For exactly size bytes. Starts the request. */
status s3_body_streamed(s3_caller *caller, const s3_request *request, uint64_t size, s3_body **out,
                        error *err);

void s3_body_free(s3_body *body);
DEFINE_AUTO(s3_body, s3_body_free)

/* How many more bytes it can take. */
uint64_t s3_body_room(const s3_body *body);

status s3_body_write(s3_body *body, span bytes, error *err);

/* Sends what is left. For a streamed body, request must equal the one that started it. */
status s3_body_finish(s3_body *body, const s3_request *request, s3_reply *reply, error *err);
