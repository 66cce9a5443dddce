/*
 * A service is what a worker does beside its pool: one step, repeated on a thread of its own. After
 * a step that fails comes a short wait. A lasting fault is logged once a minute, and so is its end.
 */
#pragma once

#include "jobs/queue.h"
#include "worker/app.h"

typedef struct {
    const char *title; /* for the log, such as "publishing events" */

    /* Leaves *self NULL if the config does not ask for it. Must not wait for another server. */
    status (*open)(const app *loaded, void **self, error *err);
    void (*close)(void *self);

    /* Should return within a second or so. May ask for a rest before the next step. */
    status (*step)(void *self, int64_t *rest_us, error *err);

    /* Whether `worker --drain` must wait for it. Called from another thread. May be NULL. */
    status (*is_busy)(void *self, bool *busy, error *err);
} service_kind;

typedef struct services services;

/* Starts those that the config asks for. kinds ends with NULL; loaded must outlive the result. */
status services_start(const app *loaded, const service_kind *const *kinds, services **out,
                      error *err);
void services_free(services *group);
DEFINE_AUTO(services, services_free)

/* As queue_survey. For QUEUE_STALLED, err says what has failed for longer than the patience. */
status services_survey(services *group, queue_load *load, error *err);

/* Calls visit with each service, and whether its last step failed. Any thread may call it. */
void services_each(services *group,
                   void (*visit)(void *context, const service_kind *kind, void *self,
                                 bool is_failing),
                   void *context);
