#include "storage/s3/body.h"

#include <string.h>
#include <sys/mman.h>

#include "base/clock.h"

#define MEMORY_WAIT_US (10 * MILLISECOND_US)

enum {
    /* With its frame, a chunk fits the 64 KiB that libcurl sends at a time. */
    CHUNK_SIZE = 63 * 1024
};

struct s3_body {
    s3_caller *caller;
    uint64_t size;
    uint64_t written;

    /* A small buffered body, or a streamed one's latest chunk. */
    buf held;

    /* A large buffered body. It is mapped, since malloc would keep that much per thread. */
    uint8_t *mapped;
    uint64_t reserved;

    http_call *call;
    bool is_chunked;
    aws_chain chain;
    buf frame;
};

s3_body *s3_body_buffered(s3_caller *caller, uint64_t size)
{
    s3_body *body = memory_new(1, sizeof *body);
    body->caller = caller;
    body->size = size;
    return body;
}

status s3_body_streamed(s3_caller *caller, const s3_request *request, uint64_t size, s3_body **out,
                        error *err)
{
    AUTO(s3_body) body = s3_body_buffered(caller, size);
    body->is_chunked = !caller->store->config.origin.secure;
    PASS(s3_start_stream(caller, request, size, CHUNK_SIZE, body->is_chunked ? &body->chain : NULL,
                         &body->call, err));
    *out = TAKE(body);
    return ST_OK;
}

void s3_body_free(s3_body *body)
{
    if (body->call != NULL) {
        http_call_free(body->call);
    }
    if (body->mapped != NULL) {
        munmap(body->mapped, body->size);
    }
    s3_gate_release(&body->caller->store->gate, body->reserved);
    aws_chain_clear(&body->chain);
    buf_clear(&body->held);
    buf_clear(&body->frame);
    free(body);
}

uint64_t s3_body_room(const s3_body *body)
{
    return body->size - body->written;
}

static status move_to_mapping(s3_body *body, error *err)
{
    while (!s3_gate_reserve(&body->caller->store->gate, body->size)) {
        PASS(http_loop_sleep(body->caller->loop, MEMORY_WAIT_US, err));
    }
    body->reserved = body->size;

    void *mapped =
        mmap(NULL, body->size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED) {
        return FAIL_ERRNO(err, ST_FAILED, "buffer a part of %s", text_bytes(body->size).text);
    }
    body->mapped = mapped;
    memcpy(body->mapped, buf_text(&body->held), body->held.size);
    buf_clear(&body->held);
    return ST_OK;
}

static status write_to_buffer(s3_body *body, span bytes, error *err)
{
    if (body->mapped == NULL && body->written + bytes.size > S3_SMALL_SIZE) {
        PASS(move_to_mapping(body, err));
    }
    if (body->mapped != NULL) {
        memcpy(body->mapped + body->written, bytes.data, bytes.size);
    } else {
        buf_append(&body->held, bytes);
    }
    return ST_OK;
}

static span frame_chunk(s3_body *body, bool last)
{
    if (!body->is_chunked) {
        return buf_span(&body->held);
    }
    buf_truncate(&body->frame, 0);
    aws_sign_chunk(&body->chain, buf_span(&body->held), &body->frame);
    buf_append(&body->frame, buf_span(&body->held));
    buf_append_text(&body->frame, "\r\n");
    if (last) {
        aws_sign_chunk(&body->chain, span_of_text(""), &body->frame);
        buf_append_text(&body->frame, "\r\n");
    }
    return buf_span(&body->frame);
}

/* The signature of the request's head was accepted for other requests, so it is the bytes. */
static status blame_transit(const s3_reply *reply, status result)
{
    return text_equal(s3_fault(reply), "SignatureDoesNotMatch") ? ST_RETRY : result;
}

static status send_chunk(s3_body *body, error *err)
{
    PASS(http_write(body->call, frame_chunk(body, false), err));
    buf_truncate(&body->held, 0);
    if (!http_is_answered(body->call)) {
        return ST_OK;
    }
    SCOPED(s3_reply) reply = {0};
    PASS(blame_transit(&reply, s3_await(body->caller, body->call, &reply, err)));
    return FAIL(err, ST_FAILED, "the store accepted an upload before its end");
}

static status write_to_stream(s3_body *body, span bytes, error *err)
{
    while (bytes.size > 0) {
        if (body->held.size == CHUNK_SIZE) {
            PASS(send_chunk(body, err));
        }
        buf_append(&body->held, span_take(&bytes, CHUNK_SIZE - body->held.size));
    }
    return ST_OK;
}

status s3_body_write(s3_body *body, span bytes, error *err)
{
    PASS(body->call != NULL ? write_to_stream(body, bytes, err)
                            : write_to_buffer(body, bytes, err));
    body->written += bytes.size;
    return ST_OK;
}

static status finish_buffer(s3_body *body, const s3_request *request, s3_reply *reply, error *err)
{
    s3_request whole = *request;
    whole.body = buf_span(&body->held);
    if (body->mapped != NULL) {
        whole.body = span_of(body->mapped, body->written);
        s3_gate_release(&body->caller->store->gate, body->reserved - body->written);
        body->reserved = body->written;
    }
    return s3_send(body->caller, &whole, reply, err);
}

status s3_body_finish(s3_body *body, const s3_request *request, s3_reply *reply, error *err)
{
    if (body->call == NULL) {
        return finish_buffer(body, request, reply, err);
    }
    if (request->commits) {
        PASS(s3_confirm(body->caller, err));
    }
    status result = http_write(body->call, frame_chunk(body, true), err);
    if (result == ST_OK) {
        result = s3_finish(body->caller, request, body->call, reply, err);
    }
    return blame_transit(reply, s3_note_end(body->caller, request, reply, result));
}
