#include "kms/profiles/cloudstic/format.h"

#include "kms/profiles/cloudstic/view.h"

static head_verdict identify(const format *layout, const item_view *view, key_claim *claim)
{
    (void)layout;
    const char *alias = attribute_value(view->attributes, CS_KEY_ATTRIBUTE);
    if (alias == NULL) {
        claim->problem = "is not in a repository of [cloudstic]";
        return HEAD_DAMAGED;
    }
    if (!cs_is_sealed(view->head)) {
        claim->problem = "is not encrypted";
        return HEAD_FOREIGN;
    }
    claim->alias = span_of_text(alias);
    return HEAD_SEALED;
}

static uint64_t plain_size(const format *layout, const recoding *job)
{
    (void)layout;
    return job->item.size - MIN_OF(job->item.size, (uint64_t)CS_OVERHEAD);
}

static uint64_t sealed_size(const format *layout, const recoding *job, uint64_t size)
{
    (void)layout;
    (void)job;
    return size + CS_OVERHEAD;
}

static status open_value(const format *layout, const recoding *job, gcm *cipher, span in, buf *out,
                         error *err)
{
    (void)layout;
    PASS(cs_cipher_set_master(cipher, job->from->material, err));
    return cs_open(cipher, in, out, err);
}

static status seal_value(const format *layout, const recoding *job, gcm *cipher, span in, buf *out,
                         error *err)
{
    (void)layout;
    PASS(cs_cipher_set_master(cipher, job->to->material, err));
    return cs_seal(cipher, in, out, err);
}

const whole_format CLOUDSTIC_FORMAT = {
    .base = {WHOLE_FORMAT_STREAMS, .identify = identify, .plain_size = plain_size,
             .sealed_size = sealed_size},
    .size_max = CS_OBJECT_MAX_SIZE,
    .open = open_value,
    .seal = seal_value,
};
