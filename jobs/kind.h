/*
 * A kind of job is a list of steps. A step starts when the one before it is wholly done, and any
 * part of a step may run again after a crash, so each must be idempotent.
 */
#pragma once

#include "jobs/task.h"

typedef struct sweeper sweeper;

/* Appends, in order, the tenants that a step covers in a range; in a dry run, among some. */
typedef status tenant_pager(const task *work, const tenant_query *range, names *found, error *err);

/* One of once, each and sweep is set. */
typedef struct {
    const char *name; /* stored in the ledger, so it must not change */

    status (*once)(task *work, error *err);
    status (*each)(task *work, const names *tenants, error *err); /* in parallel batches */
    const sweeper *sweep;                                         /* over all items */

    /* In a dry run, once for each batch of tenants in place of once or each. May be NULL. */
    status (*preview)(task *work, const names *tenants, error *err);

    bool (*applies)(const task *work); /* NULL for always */
    tenant_pager *tenants;             /* NULL for the job's own */
    bool isolates; /* each: one tenant's fault fails that tenant, not the job. It must tally nothing
                    */
    bool makes_keys; /* so a retry repeats it only if some tenant failed */
} job_step;

typedef enum {
    TAKES_TENANT = 1 << 0,
    TAKES_MANY = 1 << 1,
    TAKES_KEY = 1 << 2,
    TAKES_ROOT = 1 << 3,
    TAKES_LAZY = 1 << 4,
    CREATES_TENANTS = 1 << 5,
    ERASES = 1 << 6, /* goes first, needs a reason, and takes tenants that are erased already */
    DESTROYS_KEYS = 1 << 7,
    READS_SOURCES = 1 << 8,
    REPORTS_KEYS = 1 << 9,     /* its census is its result */
    FINDS_RECREATED = 1 << 10, /* takes shredded tenants that have keys again */
} kind_feature;

struct job_kind {
    const char *name;
    key_use use;
    unsigned features;

    /* For people: what it counts, and what "rewritten" and "current" mean here. */
    const char *noun;
    const char *verb;
    const char *current_word;

    /* The first only checks. It is also run at the start of a dry run. */
    const job_step *steps;
    size_t step_count;

    /* Refuses a request that cannot work, before it becomes a job. May be NULL. */
    status (*admit)(const workspace *space, const request *order, error *err);

    /* Undoes what can be undone before a job is cancelled, or refuses. May be NULL. */
    status (*cancel)(const workspace *space, const job *record, error *err);
};

static inline bool kind_has(const job_kind *kind, unsigned features)
{
    return (kind->features & features) == features;
}

enum {
    JOB_KIND_COUNT = 9
};

/* Ends with NULL. */
extern const job_kind *const JOB_KINDS[JOB_KIND_COUNT + 1];

/* kind_named gives NULL, and kind_find ST_USAGE, if there is none. */
const job_kind *kind_named(const char *name);
status kind_find(const char *name, const job_kind **kind, error *err);

/* The step of that name, or NULL. */
const job_step *kind_step(const job_kind *kind, const char *name);

/* The first step after this one that applies, or NULL. */
const job_step *kind_next_step(const task *work, const job_step *step);
