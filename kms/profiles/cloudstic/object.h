/* The objects of a version 1 repository: what their names mean, and what must be true of them. */
#pragma once

#include "base/json.h"
#include "kms/profiles/cloudstic/sealer.h"

#define CS_CONFIG "config"
#define CS_PACK_INDEX "index/packs"

/* keyturn's own objects in a repository. Cloudstic never lists this folder. */
#define CS_OWN_FOLDER "keyturn/"

typedef enum {
    OBJECT_CHUNK,    /* named by a keyed hash of its content */
    OBJECT_CONTENT,  /* may list chunks */
    OBJECT_HASHED,   /* a snapshot, a node or a file's metadata, named by its SHA-256 */
    OBJECT_MUTABLE,  /* index/latest and index/snapshots */
    OBJECT_PACK,     /* many of the above, joined */
    OBJECT_LEFTOVER, /* an unfinished write of Cloudstic's, or a note of keyturn's */
    OBJECT_EXEMPT,   /* a slot or a lock, or what must stay plaintext */
    OBJECT_UNKNOWN,
} cs_object_kind;

cs_object_kind cs_object_kind_of(const char *name);

/* Whether it is one value that Cloudstic compresses and seals. */
static inline bool cs_object_is_value(cs_object_kind kind)
{
    return kind <= OBJECT_MUTABLE;
}

/*
 * Below, stored is a value as it is inside its seal: zstd, gzip or raw.
 *
 * ST_CORRUPT unless it is what the name says. For plaintext this is the only proof that it is not
 * a sealed value whose first byte was damaged.
 */
status cs_object_check(const char *name, span stored, const cs_sealer *sealer, error *err);

/* As cs_object_check for a chunk, and gives its digest under another key. */
status cs_chunk_rename(const char *name, span stored, const cs_sealer *from, const cs_sealer *to,
                       cs_digest *digest, error *err);

/* The JSON in a value. ST_CORRUPT if there is none. */
status cs_object_parse(span stored, json_t **out, error *err);

/* Appends JSON as Cloudstic would store it. */
void cs_object_format(const json_t *value, buf *stored);
