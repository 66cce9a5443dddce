/* Takes items from one key to another as streams, with plaintext only in memory. One thread each.
 */
#pragma once

#include "kms/format.h"

typedef struct recoder recoder;

NEVER_NULL recoder *recoder_new(const format *layout);
void recoder_free(recoder *coder);
DEFINE_AUTO(recoder, recoder_free)

/* Begins an item. A NULL key stands for plaintext on that side. Keys last until the item ends. */
void recoder_start(recoder *coder, const data_key *from, const data_key *to);

/* How large the item that was begun will come out, if it is sound. */
uint64_t recoder_size(const recoder *coder, uint64_t size);

/* As a format's feed. */
status recoder_feed(recoder *coder, span bytes, bool last, sink out, error *err);
