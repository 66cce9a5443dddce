/* Which of a schedule's keys have reached its max_age. */
#pragma once

#include "jobs/schedule/schedule.h"
#include "jobs/workspace.h"

typedef struct {
    char *owner; /* the tenant; for the intermediate key, its root */
    int64_t due_us;

    /* Only where keys have their own ages. */
    char *key_name;
    int64_t max_age_us;
} aged_key;

/* Start from {0}. */
typedef struct {
    aged_key *at; /* one for each owner that is due, the oldest first */
    size_t count;
    size_t capacity;
    int64_t next_due_us; /* when the first of the others will be */

    /* The schedule, borrowed. Where keys have their own ages, its max_age is the shortest, or 0. */
    schedule pace;
} age_survey;

void age_survey_clear(age_survey *survey);

/*
 * Reads every active key of the schedule's usable tenants. Ages are taken by the keyring's clock,
 * and given as times on the clock that now_us is by.
 */
status age_survey_take(const workspace *space, const schedule *plan, int64_t now_us,
                       age_survey *survey, error *err);

/* Of the active keys that a kind of rotation replaces; 0 if none has a known age. Reads them all.
 */
status age_of_oldest(const workspace *space, const job_kind *rotation, int64_t *age_us, error *err);
