/*
 * Readings: figures about the whole installation. One worker takes each and leaves it in the
 * ledger for the rest, so that their cost does not grow with the fleet.
 */
#pragma once

#include "base/json.h"
#include "jobs/schedule/schedule.h"
#include "jobs/workspace.h"

typedef struct {
    const char *name; /* stored in the ledger */
    int64_t gap_us;   /* between two; longer for one that is slow to take */

    /* Adds numbers, or objects of numbers, to figures. */
    status (*take)(const workspace *space, const schedule_list *plans, json_t *figures, error *err);
} reading_kind;

typedef struct {
    json_t *figures; /* NULL if it has never been taken */
    int64_t age_us;
} reading;

void reading_clear(reading *value);

/* Gives the latest. *is_due says that it is time for another, and that nobody is taking one. */
status reading_load(pg *ledger, const reading_kind *kind, reading *latest, bool *is_due,
                    error *err);

/* Takes one and stores it, unless another worker came first. */
status reading_renew(const workspace *space, const schedule_list *plans, const reading_kind *kind,
                     error *err);
