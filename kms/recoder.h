/* Takes items from one key to another as streams, with plaintext only in memory. One thread each.
 */
#pragma once

#include "kms/format.h"

typedef struct recoder recoder;

NEVER_NULL recoder *recoder_new(const format *layout);
void recoder_free(recoder *coder);
DEFINE_AUTO(recoder, recoder_free)

/* What the item that was begun will come out as, if it is sound. */
typedef struct {
    uint64_t size;
    attribute_list attributes; /* lent until the next start or rewind */

    /* The attributes are not known until the item has been fed once, and the recoder rewound. */
    bool needs_rehearsal;
} forecast;

/* Begins an item, with a memo of its own. What job points to must last until the item ends. */
status recoder_start(recoder *coder, const recoding *job, forecast *result, error *err);

/* As a format's feed. */
status recoder_feed(recoder *coder, span bytes, bool last, sink out, error *err);

/* Ends a rehearsal: the item is to be fed again, and these are its attributes. */
attribute_list recoder_rewind(recoder *coder);
