#include "kms/escrow.h"

#include <openssl/sha.h>

void escrow_clear(escrow *held)
{
    buf_clear(&held->block);
    buf_clear(&held->digests);
    *held = (escrow){0};
}

void escrow_end_reading(escrow *held)
{
    buf_clear(&held->block);
    held->blocks_passed = 0;
    if (!held->is_vouched_for) {
        buf_truncate(&held->digests, 0);
    }
}

static status pass_block(escrow *held, span digest, bool last, sink out, error *err)
{
    span expected = buf_span(&held->digests);
    span_take(&expected, held->blocks_passed++ * digest.size);
    if (!span_equal(span_take(&expected, digest.size), digest) || last != (expected.size == 0)) {
        return FAIL(err, ST_CORRUPT, "changed while it was read");
    }
    return out.write(out.self, buf_span(&held->block), last, err);
}

static status end_block(escrow *held, bool last, sink out, error *err)
{
    const span block = buf_span(&held->block);
    if (last && held->digests.size == 0) {
        return out.write(out.self, block, true, err);
    }
    uint8_t digest[SHA256_DIGEST_LENGTH];
    if (SHA256(block.data, block.size, digest) == NULL) {
        return FAIL(err, ST_FAILED, "OpenSSL cannot run SHA-256");
    }
    if (held->is_vouched_for) {
        return pass_block(held, span_of(digest, sizeof digest), last, out, err);
    }
    buf_append(&held->digests, span_of(digest, sizeof digest));
    held->is_vouched_for = last;
    return ST_OK;
}

status escrow_write(escrow *held, span bytes, bool last, sink out, error *err)
{
    while (held->block.size + bytes.size > ESCROW_BLOCK_SIZE) {
        buf_append(&held->block, span_take(&bytes, ESCROW_BLOCK_SIZE - held->block.size));
        PASS(end_block(held, false, out, err));
        buf_truncate(&held->block, 0);
    }
    buf_append(&held->block, bytes);
    return last ? end_block(held, true, out, err) : ST_OK;
}
