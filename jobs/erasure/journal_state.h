/* What the files of the journal share. */
#pragma once

#include <pthread.h>

#include "jobs/erasure/journal.h"
#include "jobs/shard.h"

struct journal {
    const workspace *space;
    archive *place;

    pthread_mutex_t mutex;
    mark cursor;   /* a few records before the last that the database was seen to have */
    names ignored; /* sorted; files that were read and are not ours */
};

/* effect.c: does what a statement says, and then records that the database has it. Idempotent. */
status effect_take(const workspace *space, const json_t *document, bool is_replay, error *err);

/* catch_up.c. Without a lock, it takes one if there is something to do. */
status journal_catch_up(journal *book, const public_key *key, pg *lock, error *err);
status journal_count_unknown(journal *book, size_t *count, error *err);
