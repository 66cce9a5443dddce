#include "kms/profiles/unkey/format.h"

#include <string.h>

#include "kms/profiles/unkey/message.h"

/* Nothing here is foreign: with no header to tell it by, damage could pass for plaintext. */
static head_verdict identify(const format *layout, const item_view *view, key_claim *claim)
{
    (void)layout;
    if (view->size > UNKEY_VALUE_SIZE_MAX) {
        claim->problem = "is larger than the limit of 16 MiB";
        return HEAD_DAMAGED;
    }
    AUTO(unkey_box) box = unkey_box_parse(view->head);
    if (box == NULL || box->cipher != 0) {
        claim->problem = box == NULL ? "is not a value of Unkey's vault"
                                     : "is under a cipher that keyturn does not know";
        return HEAD_DAMAGED;
    }

    /* The claim outlives the message, so it points to the same bytes in the value. */
    claim->alias =
        span_of(memmem(view->head.data, view->head.size, box->key_id.data, box->key_id.len),
                box->key_id.len);
    return HEAD_SEALED;
}

static uint64_t plain_size(const format *layout, const recoding *job)
{
    (void)layout;
    AUTO(unkey_box) box = unkey_box_parse(job->item.head);
    return box != NULL && box->cipher == 0 ? box->sealed.len - GCM_TAG_SIZE : 0;
}

static uint64_t sealed_size(const format *layout, const recoding *job, uint64_t plain)
{
    (void)layout;
    (void)plain;
    AUTO(unkey_box) old = unkey_box_parse(job->item.head);
    if (old == NULL) {
        return 0;
    }
    unkey_box box = *old;
    box.key_id = unkey_field(span_of_text(job->to->alias));
    return protobuf_c_message_get_packed_size(&box.base);
}

static status open_value(const format *layout, const recoding *job, gcm *cipher, span in, buf *out,
                         error *err)
{
    (void)layout;
    AUTO(unkey_box) box = unkey_box_parse(in);
    if (box == NULL) {
        return FAIL(err, ST_CORRUPT, "is not a value of Unkey's vault");
    }
    buf_append(job->memo, in);
    return unkey_box_open(box, cipher, job->from->material, out, err);
}

/* The old value is the mould of the new one, so its time and any unknown fields carry over. */
static status seal_value(const format *layout, const recoding *job, gcm *cipher, span in, buf *out,
                         error *err)
{
    (void)layout;
    AUTO(unkey_box) old = unkey_box_parse(buf_span(job->memo));
    if (old == NULL) {
        return FAIL(err, ST_CORRUPT, "can be encrypted only by Unkey's vault");
    }
    SCOPED(buf) room = {0};
    unkey_box box = *old;
    PASS(unkey_box_seal(&box, cipher, job->to->material, job->to->alias, in, &room, err));
    unkey_pack(&box.base, out);
    return ST_OK;
}

const whole_format UNKEY_FORMAT = {
    .base = {WHOLE_FORMAT_STREAMS, .head_size = UNKEY_VALUE_SIZE_MAX, .identify = identify,
             .plain_size = plain_size, .sealed_size = sealed_size},
    .size_max = UNKEY_VALUE_SIZE_MAX,
    .open = open_value,
    .seal = seal_value,
};
