/*
 * What a repository says of itself: in Cloudstic's config and, if keyturn made it, in
 * keyturn/record. The record moves with the repository, holds no secret, and outlives a shred.
 */
#pragma once

#include "kms/profiles/cloudstic/pack.h"
#include "kms/profiles/cloudstic/place.h"

typedef enum {
    STAGE_ORIGINAL,  /* Cloudstic made it */
    STAGE_COPYING,   /* it gets its config last, and Cloudstic refuses it until then */
    STAGE_COPIED,    /* whole; keyturn never copies into it again */
    STAGE_SWITCHING, /* the table's rows are being replaced with its slots */
    STAGE_SWITCHED,
} cs_stage;

typedef struct {
    cs_stage stage;
    int64_t version;
    int64_t created_us; /* or 0 */
    label key;          /* the alias of its master key */
    label replaces;     /* the alias of the key before */

    cs_digest snapshots; /* of the repository that it was copied from, at the time */
    bool had_key_slots;  /* an earlier repository had a password or a recovery slot */

    bool has_config;
    char obstacle[128]; /* why keyturn does not read its data, to follow "the repository"; or "" */
} cs_repo;

/* A place without a repository reads as an original that has no config. */
status cs_repo_read(const cs_spot *spot, cs_repo *repo, error *err);

/* These take in the two objects. An absent span is an absent object. */
status cs_repo_parse_record(span text, cs_repo *repo, error *err);
void cs_repo_parse_config(span text, cs_repo *repo);

status cs_repo_write_record(const cs_spot *spot, const cs_repo *repo, error *err);

static inline bool cs_repo_is_unfinished(const cs_repo *repo)
{
    return repo->stage == STAGE_COPYING && !repo->has_config;
}

/* Whether it is, or is to be, a copy of old under a new key. */
static inline bool cs_repo_follows(const cs_repo *repo, const cs_repo *old)
{
    return repo->stage != STAGE_ORIGINAL && text_equal(repo->replaces.text, old->key.text);
}

/* Reads index/packs, and leaves it in text, which stays without data if there is none. */
status cs_repo_read_index(const cs_spot *spot, buf *text, cs_index **index, error *err);

/* ST_REFUSED, saying which version it is, unless keyturn can rewrite its data. */
status cs_repo_require_version_1(const cs_spot *spot, const cs_repo *repo, error *err);
