#include "kms/recoder.h"

struct recoder {
    const format *layout;
    void *opener;
    void *sealer;
    bool opens;
    bool seals;
    sink out;
};

recoder *recoder_new(const format *layout)
{
    recoder *coder = memory_new(1, sizeof *coder);
    coder->layout = layout;
    coder->opener = layout->stream_new();
    coder->sealer = layout->stream_new();
    return coder;
}

void recoder_free(recoder *coder)
{
    coder->layout->stream_free(coder->opener);
    coder->layout->stream_free(coder->sealer);
    free(coder);
}

void recoder_start(recoder *coder, const data_key *from, const data_key *to)
{
    coder->opens = from != NULL;
    coder->seals = to != NULL;
    if (coder->opens) {
        coder->layout->start(coder->opener, STREAM_OPEN, from);
    }
    if (coder->seals) {
        coder->layout->start(coder->sealer, STREAM_SEAL, to);
    }
}

uint64_t recoder_size(const recoder *coder, uint64_t size)
{
    const uint64_t plain_size = coder->opens ? coder->layout->plain_size(size) : size;
    return coder->seals ? coder->layout->sealed_size(plain_size) : plain_size;
}

static status take_plaintext(void *self, span bytes, bool last, error *err)
{
    const recoder *coder = self;
    if (coder->seals) {
        return coder->layout->feed(coder->sealer, bytes, last, coder->out, err);
    }
    return coder->out.write(coder->out.self, bytes, last, err);
}

status recoder_feed(recoder *coder, span bytes, bool last, sink out, error *err)
{
    coder->out = out;
    if (coder->opens) {
        return coder->layout->feed(coder->opener, bytes, last, (sink){take_plaintext, coder}, err);
    }
    return take_plaintext(coder, bytes, last, err);
}
