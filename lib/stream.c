/* The public calls on streams. */
#include "lib/keyturn.h"
#include "lib/object.h"
#include "lib/outcome.h"

struct keyturn_stream {
    object_flow *flow; /* NULL once it has ended, so that its key does not linger */
    keyturn_writer writer;
    void *context;

    /* What every call gets from then on. */
    status ending;
    error problem;
};

static status check_start(keyturn_writer writer, keyturn_stream **stream, error *err)
{
    if (stream == NULL) {
        return FAIL(err, ST_USAGE, "the place for the stream is NULL");
    }
    *stream = NULL;
    return writer != NULL ? ST_OK : FAIL(err, ST_USAGE, "the writer is NULL");
}

static keyturn_stream *stream_new(object_flow *flow, keyturn_writer writer, void *context)
{
    keyturn_stream *stream = memory_new(1, sizeof *stream);
    stream->flow = flow;
    stream->writer = writer;
    stream->context = context;
    return stream;
}

keyturn_status keyturn_seal_stream(keyturn_client *client, const char *tenant, const char *key_name,
                                   keyturn_writer writer, void *context, keyturn_stream **stream,
                                   keyturn_error *err)
{
    error problem = {0};
    object_flow *flow = NULL;
    status result = check_start(writer, stream, &problem);
    if (result == ST_OK) {
        result = object_start_sealing(client, tenant, key_name, &flow, &problem);
    }
    if (result == ST_OK) {
        *stream = stream_new(flow, writer, context);
    }
    return outcome_of(result, &problem, err);
}

keyturn_status keyturn_open_stream(keyturn_client *client, const char *tenant,
                                   keyturn_writer writer, void *context, keyturn_stream **stream,
                                   keyturn_error *err)
{
    error problem = {0};
    object_flow *flow = NULL;
    status result = check_start(writer, stream, &problem);
    if (result == ST_OK) {
        result = object_start_opening(client, tenant, &flow, &problem);
    }
    if (result == ST_OK) {
        *stream = stream_new(flow, writer, context);
    }
    return outcome_of(result, &problem, err);
}

static status call_writer(void *self, span bytes, bool last, error *err)
{
    (void)last;
    const keyturn_stream *stream = self;
    const int answer = bytes.size > 0 ? stream->writer(stream->context, bytes.data, bytes.size) : 0;
    return answer == 0 ? ST_OK : FAIL(err, ST_STOPPED, "the stream's writer returned %d", answer);
}

static status feed_flow(keyturn_stream *stream, span bytes, bool last, error *err)
{
    if (bytes.data == NULL && bytes.size > 0) {
        return FAIL(err, ST_USAGE, "the bytes are NULL");
    }
    object_pause(stream->flow);
    return object_feed(stream->flow, bytes, last, (sink){call_writer, stream}, err);
}

static keyturn_status feed(keyturn_stream *stream, span bytes, bool last, keyturn_error *err)
{
    if (stream == NULL) {
        error problem = {0};
        return outcome_of(FAIL(&problem, ST_USAGE, "the stream is NULL"), &problem, err);
    }
    if (stream->flow == NULL) {
        return outcome_of(stream->ending, &stream->problem, err);
    }
    const status result = feed_flow(stream, bytes, last, &stream->problem);
    if (result != ST_OK || last) {
        object_flow_free(TAKE(stream->flow));
        stream->ending = result;
    }
    if (result == ST_OK && last) {
        stream->ending = FAIL(&stream->problem, ST_USAGE, "the stream is finished");
    }
    return outcome_of(result, &stream->problem, err);
}

keyturn_status keyturn_stream_write(keyturn_stream *stream, const void *bytes, size_t size,
                                    keyturn_error *err)
{
    return feed(stream, span_of(bytes, size), false, err);
}

keyturn_status keyturn_stream_finish(keyturn_stream *stream, keyturn_error *err)
{
    return feed(stream, NO_SPAN, true, err);
}

void keyturn_stream_free(keyturn_stream *stream)
{
    if (stream != NULL && stream->flow != NULL) {
        object_flow_free(stream->flow);
    }
    free(stream);
}
