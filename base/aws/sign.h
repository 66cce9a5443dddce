/*
 * AWS Signature Version 4, for any service. It is done here because libcurl 7.88 signs unsorted
 * queries, parameters without a value and empty headers wrongly.
 */
#pragma once

#include "base/aws/credentials.h"
#include "base/hmac.h"
#include "base/http/fields.h"
#include "base/text.h"

/* What can stand in for the hash of a body. */
#define AWS_UNSIGNED_BODY "UNSIGNED-PAYLOAD"
#define AWS_CHUNKED_BODY "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"

enum {
    AWS_HASH_SIZE = 32,
};

/* A SHA-256 hash or a signature, in hex. */
typedef struct {
    char text[2 * AWS_HASH_SIZE + 1];
} aws_hash;

aws_hash aws_hash_of(span bytes);

typedef struct {
    const char *service;
    const char *region;
    int64_t time_us;

    const char *method;
    const char *host;
    const char *path;  /* percent-encoded, exactly as it is sent */
    const char *query; /* from http_fields_encode */
    const char *body_hash;
} aws_request;

/* What signing a body in chunks carries from one to the next. Start from {0}. */
typedef struct {
    hmac_state hmac;
    uint8_t key[AWS_HASH_SIZE];
    label time;
    buf scope;
    aws_hash signature;
} aws_chain;

void aws_chain_clear(aws_chain *chain);

/*
 * Adds host, x-amz-date, any session token and authorization to headers, all of which it signs.
 * Their names must be distinct and in lower case. chain may be NULL.
 */
void aws_sign(const aws_credentials *keys, const aws_request *request, http_fields *headers,
              aws_chain *chain);

/* Appends the line that goes before a chunk. CRLF goes after it, and an empty chunk comes last. */
void aws_sign_chunk(aws_chain *chain, span chunk, buf *header);

/* How long a body becomes in chunks of chunk_size, of which only the last may be shorter. */
uint64_t aws_chunked_size(uint64_t size, size_t chunk_size);
