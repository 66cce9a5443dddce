/* A job as the ledger held it at one moment. Times are by the ledger's clock; 0 is "never". */
#pragma once

#include "jobs/request.h"
#include "jobs/tally.h"

/* How the actor of a schedule's job starts. */
#define SCHEDULE_ACTOR "schedule "

typedef enum {
    JOB_QUEUED,
    JOB_RUNNING,
    JOB_WAITING,
    JOB_PAUSED,
    JOB_DONE,
    JOB_INCOMPLETE,
    JOB_FAILED,
    JOB_CANCELLED,
} job_state;

/* In the order of job_state, ending with NULL. */
extern const char *const JOB_STATE_NAMES[];

static inline bool job_state_is_final(job_state state)
{
    return state >= JOB_DONE;
}

typedef struct {
    int64_t id;

    /* tenants is filled only if there is exactly one. kind is NULL if this program lacks it. */
    request order;
    char *kind_name;
    int64_t tenant_count;
    char *actor;

    job_state state;
    char *step;
    json_t *steps_done;
    int64_t round;
    json_t *memo;

    job_counts counts;
    json_t *notes;
    amount planned;
    amount done;     /* with what workers have reported ahead of their checkpoints */
    bool is_planned; /* planned will not grow any more */

    /* Why it ended badly; or, with stalled_us, the fault that it is sitting out. */
    status error_status;
    error problem;
    int64_t stalled_us;

    int64_t created_us;
    int64_t started_us;
    int64_t due_us;
    int64_t ended_us;
    int64_t read_us;
} job;

void job_free(job *record);
DEFINE_AUTO(job, job_free)

/* ST_NOT_FOUND if there is none. */
status job_load(pg *ledger, int64_t id, job **out, error *err);

/* The id of the job that a person means by a number or by a request id. */
status job_resolve(pg *ledger, const char *name, int64_t *id, error *err);

typedef struct {
    const char *state;  /* or NULL */
    const char *tenant; /* or NULL */
    bool only_unfinished;
    int64_t limit;
} job_filter;

/* Calls visit with each job that passes, newest first. The job is lent for the call. */
status job_each(pg *ledger, const job_filter *filter, void (*visit)(void *self, const job *record),
                void *self, error *err);
