/* A format is a way to lay out an encrypted item: it names the item's key, and streams both ways.
 */
#pragma once

#include "kms/key.h"

typedef enum {
    HEAD_SEALED,  /* in this format, under the key id */
    HEAD_FOREIGN, /* not in this format; id is what stands where a key id would */
    HEAD_DAMAGED, /* starts as this format does, but cannot be read */
} head_verdict;

typedef enum {
    STREAM_SEAL,
    STREAM_OPEN,
} stream_direction;

typedef struct {
    /* Judges an item by its first bytes. problem is static text, set unless it is sealed. */
    head_verdict (*identify)(span head, key_id *id, const char **problem);

    /* Exact for a sound item. */
    uint64_t (*sealed_size)(uint64_t plain_size);
    uint64_t (*plain_size)(uint64_t sealed_size);

    /* A stream belongs to one thread, and is worth keeping for many items. */
    void *(*stream_new)(void);
    void (*stream_free)(void *stream);

    /* Begins an item. The key has its material, and must last until the item ends. */
    void (*start)(void *stream, stream_direction direction, const data_key *key);

    /*
     * Takes the item in pieces of any size. Opening writes only bytes that have authenticated, and
     * is ST_CORRUPT at the first that do not; the item is whole only once last has been written.
     */
    status (*feed)(void *stream, span bytes, bool last, sink out, error *err);
} format;
