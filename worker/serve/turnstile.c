#include "worker/serve/turnstile.h"

#include <pthread.h>
#include <time.h>

#include "base/clock.h"

struct turnstile {
    int64_t patience_us;
    pthread_mutex_t lock;
    pthread_cond_t vacated;
    unsigned free_places;
};

turnstile *turnstile_new(unsigned places, int64_t patience_us)
{
    turnstile *gate = memory_new(1, sizeof *gate);
    gate->patience_us = patience_us;
    gate->free_places = places;
    pthread_mutex_init(&gate->lock, NULL);

    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&gate->vacated, &steady);
    pthread_condattr_destroy(&steady);
    return gate;
}

void turnstile_free(turnstile *gate)
{
    pthread_cond_destroy(&gate->vacated);
    pthread_mutex_destroy(&gate->lock);
    free(gate);
}

bool turnstile_enter(turnstile *gate)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    const int64_t fraction_us = until.tv_nsec / 1000 + gate->patience_us;
    until.tv_sec += fraction_us / SECOND_US;
    until.tv_nsec = fraction_us % SECOND_US * 1000;

    pthread_mutex_lock(&gate->lock);
    while (gate->free_places == 0 &&
           pthread_cond_timedwait(&gate->vacated, &gate->lock, &until) == 0) {
    }
    const bool has_place = gate->free_places > 0;
    gate->free_places -= has_place;
    pthread_mutex_unlock(&gate->lock);
    return has_place;
}

void turnstile_leave(turnstile *gate)
{
    pthread_mutex_lock(&gate->lock);
    gate->free_places++;
    pthread_cond_signal(&gate->vacated);
    pthread_mutex_unlock(&gate->lock);
}
