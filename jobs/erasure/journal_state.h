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
status journal_catch_up(journal *book, const public_keys *keys, pg *lock, error *err);
status journal_count_unknown(journal *book, size_t *count, error *err);

/* place_mark.c */

typedef enum {
    MARK_AS_IT_IS,
    MARK_MAY_BE_AHEAD, /* it may have keys from recoveries that the database has not seen */
    MARK_MAY_BE_LOST,  /* that, or it may be behind, or gone */
} mark_leeway;

/* Checks the mark against the database, mends what the leeway allows, and gives its keys. */
status place_mark_check(journal *book, mark_leeway leeway, public_keys *keys, error *err);

/* The same without leeway, and it does not make the first mark. */
status place_mark_examine(journal *book, bool *is_present, error *err);
