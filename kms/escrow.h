/*
 * Holds back the plaintext of a format that authenticates late, without holding all of it.
 *
 * An item of one block is kept until it has authenticated. Of a longer one, the first reading keeps
 * only each block's SHA-256; a second reading then lets through each block that is the same.
 */
#pragma once

#include "base/buf.h"

enum {
    ESCROW_BLOCK_SIZE = 1 << 20
};

/* For one item. Start from {0}. */
typedef struct {
    buf block;
    buf digests;
    size_t blocks_passed;

    /* A reading has ended well, and gave nothing: the item must be read again. */
    bool is_vouched_for;
} escrow;

void escrow_clear(escrow *held);

/* Call after each reading, however it ended. It gives up the block. */
void escrow_end_reading(escrow *held);

/* Takes plaintext, where last vouches for all of it. ST_CORRUPT if a second reading differs. */
status escrow_write(escrow *held, span bytes, bool last, sink out, error *err);
