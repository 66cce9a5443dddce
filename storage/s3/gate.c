#include "storage/s3/gate.h"

#include "base/clock.h"

/* Requests that were sent together are refused together, and count as one warning. */
#define SHRINK_PAUSE_US (250 * MILLISECOND_US)

enum {
    BUDGET_SIZE = 16 << 20
};

void s3_gate_init(s3_gate *gate, size_t transfers)
{
    *gate = (s3_gate){.window_max = transfers, .window = transfers};
    pthread_mutex_init(&gate->lock, NULL);
}

void s3_gate_clear(s3_gate *gate)
{
    pthread_mutex_destroy(&gate->lock);
}

void s3_gate_join(s3_gate *gate)
{
    pthread_mutex_lock(&gate->lock);
    gate->crews++;
    pthread_mutex_unlock(&gate->lock);
}

void s3_gate_part(s3_gate *gate)
{
    pthread_mutex_lock(&gate->lock);
    gate->crews--;
    pthread_mutex_unlock(&gate->lock);
}

static size_t fair_share(const s3_gate *gate)
{
    return (gate->window + gate->crews - 1) / gate->crews;
}

size_t s3_gate_share(s3_gate *gate)
{
    pthread_mutex_lock(&gate->lock);
    const size_t share = fair_share(gate);
    pthread_mutex_unlock(&gate->lock);
    return share;
}

bool s3_gate_enter(s3_gate *gate, size_t held, size_t slots)
{
    pthread_mutex_lock(&gate->lock);
    const bool fits = held + slots <= fair_share(gate) && gate->slots_taken + slots <= gate->window;
    const bool admitted = fits || held == 0;
    if (admitted) {
        gate->slots_taken += slots;
    }
    pthread_mutex_unlock(&gate->lock);
    return admitted;
}

void s3_gate_leave(s3_gate *gate, size_t slots)
{
    pthread_mutex_lock(&gate->lock);
    gate->slots_taken -= slots;
    pthread_mutex_unlock(&gate->lock);
}

void s3_gate_slow_down(s3_gate *gate)
{
    const int64_t now_us = clock_steady_us();
    pthread_mutex_lock(&gate->lock);
    if (now_us - gate->shrunk_us >= SHRINK_PAUSE_US) {
        gate->window = (gate->window + 1) / 2;
        gate->shrunk_us = now_us;
    }
    gate->successes = 0;
    pthread_mutex_unlock(&gate->lock);
}

void s3_gate_succeed(s3_gate *gate)
{
    pthread_mutex_lock(&gate->lock);
    if (gate->window < gate->window_max && ++gate->successes >= gate->window) {
        gate->window++;
        gate->successes = 0;
    }
    pthread_mutex_unlock(&gate->lock);
}

bool s3_gate_reserve(s3_gate *gate, uint64_t bytes)
{
    pthread_mutex_lock(&gate->lock);
    const bool granted = gate->bytes_taken == 0 || gate->bytes_taken + bytes <= BUDGET_SIZE;
    if (granted) {
        gate->bytes_taken += bytes;
    }
    pthread_mutex_unlock(&gate->lock);
    return granted;
}

void s3_gate_release(s3_gate *gate, uint64_t bytes)
{
    pthread_mutex_lock(&gate->lock);
    gate->bytes_taken -= bytes;
    pthread_mutex_unlock(&gate->lock);
}
