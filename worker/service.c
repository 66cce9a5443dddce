#include "worker/service.h"

#include <pthread.h>
#include <time.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/thread.h"

#define FIRST_BACKOFF_US (50 * MILLISECOND_US)
#define LONGEST_BACKOFF_US SECOND_US
#define COMPLAINT_GAP_US MINUTE_US

typedef struct {
    services *group;
    const service_kind *kind;
    void *self;
    pthread_t thread;
    bool has_thread;

    int64_t next_complaint_us;
    bool has_complained;

    /* Written under the group's lock. */
    unsigned faults;
    int64_t failing_since_us;
    error problem;
} service;

struct services {
    service *at;
    size_t count;
    int64_t patience_us;

    pthread_mutex_t lock;
    pthread_cond_t stopping;
    bool stops;
};

static void record_step(service *one, status result, const error *problem)
{
    const int64_t now_us = clock_steady_us();
    pthread_mutex_lock(&one->group->lock);
    one->faults = result == ST_OK ? 0 : one->faults + 1;
    one->failing_since_us = one->faults == 1 ? now_us : one->failing_since_us;
    one->problem = *problem;
    pthread_mutex_unlock(&one->group->lock);

    if (result == ST_OK && one->has_complained) {
        log_warning("%s works again", one->kind->title);
        one->has_complained = false;
    } else if (result != ST_OK && now_us >= one->next_complaint_us) {
        log_warning("%s is held up: %s%s%s", one->kind->title, problem->message,
                    problem->hint[0] != '\0' ? "; hint: " : "", problem->hint);
        one->has_complained = true;
        one->next_complaint_us = now_us + COMPLAINT_GAP_US;
    }
}

/* Returns whether the services go on. */
static bool rest(services *group, int64_t duration_us)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    const int64_t fraction_us = until.tv_nsec / 1000 + duration_us;
    until.tv_sec += fraction_us / SECOND_US;
    until.tv_nsec = fraction_us % SECOND_US * 1000;

    pthread_mutex_lock(&group->lock);
    while (duration_us > 0 && !group->stops &&
           pthread_cond_timedwait(&group->stopping, &group->lock, &until) == 0) {
    }
    const bool goes_on = !group->stops;
    pthread_mutex_unlock(&group->lock);
    return goes_on;
}

static void *service_run(void *argument)
{
    service *one = argument;
    for (int64_t rest_us = 0; rest(one->group, rest_us);) {
        error problem = {0};
        rest_us = 0;
        const status result = one->kind->step(one->self, &rest_us, &problem);
        record_step(one, result, &problem);
        if (result != ST_OK) {
            rest_us = clock_backoff_us(one->faults, FIRST_BACKOFF_US, LONGEST_BACKOFF_US);
        }
    }
    one->kind->close(one->self);
    return NULL;
}

static status start_thread(service *one, error *err)
{
    one->has_thread = thread_start(&one->thread, service_run, one);
    if (!one->has_thread) {
        return FAIL(err, ST_FAILED, "cannot start a thread for %s", one->kind->title);
    }
    return ST_OK;
}

static services *services_new(int64_t patience_us)
{
    services *group = memory_new(1, sizeof *group);
    group->patience_us = patience_us;
    pthread_mutex_init(&group->lock, NULL);

    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&group->stopping, &steady);
    pthread_condattr_destroy(&steady);
    return group;
}

status services_start(const app *loaded, const service_kind *const *kinds, services **out,
                      error *err)
{
    AUTO(services) group = services_new(loaded->conf->patience_us);
    for (size_t capacity = 0; *kinds != NULL; kinds++) {
        void *self = NULL;
        PASS((*kinds)->open(loaded, &self, err));
        if (self != NULL) {
            group->at = memory_grow(group->at, group->count, &capacity, sizeof(service));
            group->at[group->count++] = (service){.group = group, .kind = *kinds, .self = self};
        }
    }
    for (size_t i = 0; i < group->count; i++) {
        PASS(start_thread(&group->at[i], err));
    }
    *out = TAKE(group);
    return ST_OK;
}

void services_free(services *group)
{
    pthread_mutex_lock(&group->lock);
    group->stops = true;
    pthread_cond_broadcast(&group->stopping);
    pthread_mutex_unlock(&group->lock);

    for (size_t i = 0; i < group->count; i++) {
        service *one = &group->at[i];
        if (one->has_thread) {
            pthread_join(one->thread, NULL);
        } else {
            one->kind->close(one->self);
        }
    }
    pthread_cond_destroy(&group->stopping);
    pthread_mutex_destroy(&group->lock);
    free(group->at);
    free(group);
}

static bool is_hopeless(const service *one, error *err)
{
    services *group = one->group;
    pthread_mutex_lock(&group->lock);
    const bool hopeless =
        one->faults > 0 && clock_steady_us() - one->failing_since_us > group->patience_us;
    if (hopeless) {
        *err = one->problem;
        error_wrap(err, "gave up %s", one->kind->title);
    }
    pthread_mutex_unlock(&group->lock);
    return hopeless;
}

status services_survey(services *group, queue_load *load, error *err)
{
    *load = QUEUE_IDLE;
    for (size_t i = 0; i < group->count && *load != QUEUE_BUSY; i++) {
        const service *one = &group->at[i];
        bool busy = false;
        if (one->kind->is_busy != NULL) {
            PASS(one->kind->is_busy(one->self, &busy, err));
        }
        if (busy) {
            *load = is_hopeless(one, err) ? QUEUE_STALLED : QUEUE_BUSY;
        }
    }
    return ST_OK;
}

void services_each(services *group,
                   void (*visit)(void *context, const service_kind *kind, void *self,
                                 bool is_failing),
                   void *context)
{
    for (size_t i = 0; i < group->count; i++) {
        const service *one = &group->at[i];
        pthread_mutex_lock(&group->lock);
        const bool is_failing = one->faults > 0;
        pthread_mutex_unlock(&group->lock);
        visit(context, one->kind, one->self, is_failing);
    }
}
