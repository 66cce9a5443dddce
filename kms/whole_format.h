/*
 * The streams of a format that opens and seals a value in one step. They gather the value in
 * memory, up to a limit, and write nothing until all of it has authenticated.
 *
 *     static const whole_format EXAMPLE = {
 *         .base = {WHOLE_FORMAT_STREAMS, .identify = ..., .plain_size = ..., .sealed_size = ...},
 *         .size_max = 1 << 20, .open = ..., .seal = ...,
 *     };
 */
#pragma once

#include "kms/format.h"
#include "kms/gcm.h"

/* Appends the result to out. cipher is the stream's own, with no particular key set. */
typedef status whole_step(const format *layout, const recoding *job, gcm *cipher, span in, buf *out,
                          error *err);

typedef struct {
    format base;
    size_t size_max; /* of a sealed value; a larger one is ST_CORRUPT, with the limit named */
    whole_step *open;
    whole_step *seal;
} whole_format;

void *whole_stream_new(const format *layout);
void whole_stream_free(void *self);
status whole_start(void *self, stream_direction direction, const recoding *job, error *err);
status whole_feed(void *self, span bytes, bool last, sink out, error *err);

#define WHOLE_FORMAT_STREAMS                                                                \
    .stream_new = whole_stream_new, .stream_free = whole_stream_free, .start = whole_start, \
    .feed = whole_feed
