/* Schedules as the config gives them. docs/schedules.md says what they do. Read-only once read. */
#pragma once

#include "base/settings.h"
#include "jobs/request.h"
#include "jobs/schedule/cron.h"
#include "kms/keyring.h"

#define OWN_AGES_SCHEDULE "named-keys"

typedef struct {
    char *name;
    request order; /* without an id */
    bool follows_up;
    bool is_silent; /* no config asked for it, so reports leave it out while it has no keys */

    int64_t max_age_us; /* 0 with cron, and with order.only_due, where each key has its own */
    int64_t spread_us;
    cron times;
    time_window window;

    /* As written, and lent by the config; NULL if absent. */
    const char *cron_text;
    const char *window_text;

    char *definition; /* equal for two workers that agree on all of the above */
} schedule;

/* Start from {0}. */
typedef struct {
    schedule *at;
    size_t count;
    size_t capacity;
} schedule_list;

void schedule_list_clear(schedule_list *list);

/*
 * Reads every [schedule], and adds those for the intermediate key and for keys with an age of their
 * own. The sections must outlive the list. Of the keyring, only the traits matter.
 */
status schedule_list_read(settings *const *sections, size_t count, const keyring *ring,
                          schedule_list *list, error *err);

/* The schedule, borrowed, as it would be with that max_age and the spread that goes with it. */
schedule schedule_with_age(const schedule *plan, int64_t max_age_us);

/* Whether max_age is the age of keys, as opposed to the time since the last run. */
bool schedule_watches_keys(const schedule *plan);

/* With max_age: how long what has fallen due may be left, so that it shares a job with more. */
int64_t schedule_slack_us(const schedule *plan);
