/* Signed requests to the bucket, and how long to keep trying. reply.h says what statuses mean. */
#pragma once

#include "base/aws/sign.h"
#include "storage/s3/reply.h"

/* Names and values in turn. A name whose value is NULL is left out. */
#define S3_QUERY(...) ((const char *const[]){__VA_ARGS__, NULL})

typedef struct {
    const char *method;
    const char *key;            /* NULL for the bucket itself */
    const char *const *query;   /* from S3_QUERY; may be NULL */
    const http_fields *headers; /* may be NULL */
    span body;

    const char *expects; /* as for s3_reply_judge */
    size_t enough;       /* if set, a longer body is cut off somewhere after this many bytes */

    bool is_download; /* as in an http_request */
    bool commits;     /* it makes a change visible, so the caller's proceed is asked first */
    bool tidies;      /* it is sent even after the loop has stopped */
} s3_request;

/* Sends it until it succeeds, fails for good or has been tried enough. Replaces reply. */
status s3_send(s3_caller *caller, const s3_request *request, s3_reply *reply, error *err);

/* As s3_send, where only the status matters. */
status s3_do(s3_caller *caller, const s3_request *request, error *err);

/* The steps of one try, for streams. First, one that has request->body or none. */
status s3_start(s3_caller *caller, const s3_request *request, http_call **call, error *err);

/* Or one whose body is still to be written: in signed chunks, unless chain is NULL. */
status s3_start_stream(s3_caller *caller, const s3_request *request, uint64_t size,
                       size_t chunk_size, aws_chain *chain, http_call **call, error *err);

/* Replaces reply with the head of the answer, and with all of it if it is a fault. */
status s3_await(s3_caller *caller, http_call *call, s3_reply *reply, error *err);

/* s3_await, and then the rest of the answer. */
status s3_finish(s3_caller *caller, const s3_request *request, http_call *call, s3_reply *reply,
                 error *err);

/* Passes on how a try ended after the last of it was let go, having noted an unclear commit. */
status s3_note_end(s3_caller *caller, const s3_request *request, const s3_reply *reply,
                   status result);

/* Asks whether a commit may go ahead. ST_STOPPED if not; the loop then has the cause. */
status s3_confirm(s3_caller *caller, error *err);

/* Start from {0}. */
typedef struct {
    unsigned failures;
    int64_t first_us;
} s3_tries;

/* Whether to try again after that result, having waited if so. A stop replaces the result. */
bool s3_again(s3_caller *caller, s3_tries *tries, status *result, error *err);
