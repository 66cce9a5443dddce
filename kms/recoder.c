#include "kms/recoder.h"

struct recoder {
    const format *layout;
    void *opener;
    void *sealer;
    recoding job;
    buf memo;
    sink out;
};

recoder *recoder_new(const format *layout)
{
    recoder *coder = memory_new(1, sizeof *coder);
    coder->layout = layout;
    coder->opener = layout->stream_new(layout);
    coder->sealer = layout->stream_new(layout);
    return coder;
}

void recoder_free(recoder *coder)
{
    coder->layout->stream_free(coder->opener);
    coder->layout->stream_free(coder->sealer);
    buf_clear(&coder->memo);
    free(coder);
}

status recoder_start(recoder *coder, const recoding *job, forecast *result, error *err)
{
    const format *layout = coder->layout;
    buf_truncate(&coder->memo, 0);
    coder->job = *job;
    coder->job.memo = &coder->memo;

    *result = (forecast){.size = job->item.size};
    if (job->from != NULL) {
        PASS(layout->start(coder->opener, STREAM_OPEN, &coder->job, err));
        result->size = layout->plain_size(layout, &coder->job);
    }
    if (job->to != NULL) {
        PASS(layout->start(coder->sealer, STREAM_SEAL, &coder->job, err));
        result->size = layout->sealed_size(layout, &coder->job, result->size);
    }
    if (job->to != NULL && layout->attributes != NULL) {
        result->attributes = layout->attributes(coder->sealer, &result->needs_rehearsal);
    }
    return ST_OK;
}

attribute_list recoder_rewind(recoder *coder)
{
    if (coder->job.from != NULL) {
        coder->layout->rewind(coder->opener);
    }
    coder->layout->rewind(coder->sealer);

    bool ignored = false;
    return coder->layout->attributes(coder->sealer, &ignored);
}

static status take_plaintext(void *self, span bytes, bool last, error *err)
{
    const recoder *coder = self;
    if (coder->job.to != NULL) {
        return coder->layout->feed(coder->sealer, bytes, last, coder->out, err);
    }
    return coder->out.write(coder->out.self, bytes, last, err);
}

status recoder_feed(recoder *coder, span bytes, bool last, sink out, error *err)
{
    coder->out = out;
    if (coder->job.from != NULL) {
        return coder->layout->feed(coder->opener, bytes, last, (sink){take_plaintext, coder}, err);
    }
    return take_plaintext(coder, bytes, last, err);
}
