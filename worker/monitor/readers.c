#include "worker/monitor/readers.h"

#include <pthread.h>

#include "base/clock.h"
#include "jobs/figures.h"

#define FIRST_LOOK_GAP_US (250 * MILLISECOND_US)
#define LOOK_GAP_US (2 * SECOND_US)

typedef struct {
    const app *loaded;
    const reading_kind *kind;

    pthread_mutex_t lock;
    json_t *figures;
    int64_t taken_us; /* by clock_steady_us */
} meter_reader;

static status reader_open(const app *loaded, const reading_kind *kind, void **out)
{
    meter_reader *self = memory_new(1, sizeof *self);
    *self = (meter_reader){loaded, kind, .taken_us = clock_steady_us()};
    pthread_mutex_init(&self->lock, NULL);
    *out = self;
    return ST_OK;
}

static void reader_close(void *opaque)
{
    meter_reader *self = opaque;
    json_decref(self->figures);
    pthread_mutex_destroy(&self->lock);
    free(self);
}

static status look(meter_reader *self, bool *is_due, error *err)
{
    SCOPED(reading) latest = {0};
    PASS(reading_load(self->loaded->space.ledger, self->kind, &latest, is_due, err));
    if (latest.figures != NULL) {
        pthread_mutex_lock(&self->lock);
        json_decref(self->figures);
        self->figures = TAKE(latest.figures);
        self->taken_us = clock_steady_us() - latest.age_us;
        pthread_mutex_unlock(&self->lock);
    }
    return ST_OK;
}

static status reader_step(void *opaque, int64_t *rest_us, error *err)
{
    meter_reader *self = opaque;
    bool is_due = false;
    PASS(look(self, &is_due, err));
    if (is_due) {
        PASS(reading_renew(&self->loaded->space, &self->loaded->schedules, self->kind, err));
        PASS(look(self, &is_due, err));
    }
    *rest_us = self->figures != NULL ? LOOK_GAP_US : FIRST_LOOK_GAP_US;
    return ST_OK;
}

static status open_queue(const app *loaded, void **self, error *err)
{
    (void)err;
    return reader_open(loaded, &QUEUE_READING, self);
}

static status open_keys(const app *loaded, void **self, error *err)
{
    (void)err;
    return reader_open(loaded, &KEY_READING, self);
}

static status open_root(const app *loaded, void **self, error *err)
{
    (void)err;
    return reader_open(loaded, &ROOT_READING, self);
}

const service_kind *const READERS[] = {
    &(const service_kind){"measuring the queue", open_queue, reader_close, .step = reader_step},
    &(const service_kind){"measuring the keys", open_keys, reader_close, .step = reader_step},
    &(const service_kind){"measuring the root", open_root, reader_close, .step = reader_step},
    NULL,
};

typedef struct {
    json_t *figures;
    json_t *ages;
} gathering;

static void gather_one(void *context, const service_kind *kind, void *opaque, bool is_failing)
{
    (void)kind;
    (void)is_failing;
    const gathering *into = context;
    meter_reader *self = opaque;
    pthread_mutex_lock(&self->lock);
    if (self->figures != NULL) {
        json_object_update_new(into->figures, json_deep_copy(self->figures));
    }
    const int64_t age_us = clock_steady_us() - self->taken_us;
    pthread_mutex_unlock(&self->lock);
    json_object_set_new(into->ages, self->kind->name, json_integer(age_us / SECOND_US));
}

void readers_gather(services *readers, json_t *figures, json_t *ages)
{
    services_each(readers, gather_one, &(gathering){figures, ages});
}
