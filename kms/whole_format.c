#include "kms/whole_format.h"

typedef struct {
    const whole_format *layout;
    gcm *cipher;

    stream_direction direction;
    const recoding *job;
    buf input;
    buf output;
} whole_stream;

void *whole_stream_new(const format *layout)
{
    whole_stream *stream = memory_new(1, sizeof *stream);
    stream->layout = (const whole_format *)layout;
    stream->cipher = gcm_new();
    return stream;
}

void whole_stream_free(void *self)
{
    whole_stream *stream = self;
    gcm_free(stream->cipher);
    buf_clear(&stream->input);
    buf_clear(&stream->output);
    free(stream);
}

static status check_size(const whole_stream *stream, uint64_t size, error *err)
{
    if (size > stream->layout->size_max) {
        return FAIL(err, ST_CORRUPT, "is, or would be, larger than this format's limit of %s",
                    text_bytes(stream->layout->size_max).text);
    }
    return ST_OK;
}

status whole_start(void *self, stream_direction direction, const recoding *job, error *err)
{
    whole_stream *stream = self;
    stream->direction = direction;
    stream->job = job;
    buf_truncate(&stream->input, 0);
    return job->is_new ? ST_OK : check_size(stream, job->item.size, err);
}

static status convert(whole_stream *stream, span value, sink out, error *err)
{
    const whole_format *layout = stream->layout;
    whole_step *step = stream->direction == STREAM_OPEN ? layout->open : layout->seal;
    PASS(step(&layout->base, stream->job, stream->cipher, value, &stream->output, err));
    PASS(check_size(stream, stream->output.size, err));
    return out.write(out.self, buf_span(&stream->output), true, err);
}

status whole_feed(void *self, span bytes, bool last, sink out, error *err)
{
    whole_stream *stream = self;
    PASS(check_size(stream, stream->input.size + bytes.size, err));

    /* A value that comes in one piece is not copied. */
    if (!last || stream->input.size > 0) {
        buf_append(&stream->input, bytes);
        bytes = buf_span(&stream->input);
    }
    if (!last) {
        return ST_OK;
    }
    const status result = convert(stream, bytes, out, err);
    buf_truncate(&stream->input, 0);
    buf_truncate(&stream->output, 0);
    return result;
}
