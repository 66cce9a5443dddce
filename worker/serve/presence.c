#include "worker/serve/presence.h"

#include "base/clock.h"
#include "jobs/lease.h"
#include "jobs/root_check.h"
#include "worker/identity.h"

#define BEAT_US SECOND_US

typedef struct {
    const workspace *space;
    char *name;
    worker_identity identity;
    pg *session;
    int64_t forget_due_us;
} presence;

static status join(presence *self, error *err)
{
    AUTO(pg) session = NULL;
    PASS(pg_reserve(self->space->ledger, &session, err));
    PASS(worker_attach(session, &self->identity, err));
    self->session = TAKE(session);
    return ST_OK;
}

static status presence_open(const app *loaded, void **out, error *err)
{
    (void)err;
    AUTO(char) process = identity_process();
    presence *self = memory_new(1, sizeof *self);
    self->space = &loaded->space;
    self->name = string_format("%s (serve)", process);
    self->identity = (worker_identity){loaded->space.worker_id, self->name, .is_resident = true};

    /* Before the first call is served, if it can be. Otherwise a step tries again. */
    error ignored = {0};
    (void)join(self, &ignored);
    *out = self;
    return ST_OK;
}

static void presence_close(void *opaque)
{
    presence *self = opaque;
    error ignored = {0};
    if (self->session != NULL) {
        (void)worker_detach(self->session, &self->identity, &ignored);
        pg_free(self->session);
    }
    free(self->name);
    free(self);
}

static status presence_step(void *opaque, int64_t *rest_us, error *err)
{
    presence *self = opaque;
    const workspace *space = self->space;
    *rest_us = MIN_OF(BEAT_US, space->lease_us / 4);
    if (clock_steady_us() >= self->forget_due_us) {
        space->ring->forget(space->ring);
        self->forget_due_us = clock_steady_us() + MINUTE_US;
    }

    PASS(self->session == NULL ? join(self, err) : ST_OK);
    const status renewed = worker_renew(self->session, &self->identity, 0, NULL, 0, err);
    if (renewed != ST_OK) {
        pg_free(TAKE(self->session));
        return renewed;
    }
    return root_check_answer(space, err);
}

const service_kind PRESENCE = {
    .title = "reporting to the ledger",
    .open = presence_open,
    .close = presence_close,
    .step = presence_step,
};
