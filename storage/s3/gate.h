/*
 * How much one source may have in flight, over all threads. Transfers take slots in a window that
 * halves when the store says to slow down, and grows back as requests succeed. Buffered parts take
 * bytes from a fixed budget. Nothing here waits. Thread-safe.
 */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    pthread_mutex_t lock;
    size_t window_max;
    size_t window;
    size_t slots_taken;
    size_t crews;
    size_t successes; /* since the window last changed */
    int64_t shrunk_us;
    uint64_t bytes_taken;
} s3_gate;

void s3_gate_init(s3_gate *gate, size_t transfers);
void s3_gate_clear(s3_gate *gate);

/* A crew is one call's transfers. Crews share the window equally. */
void s3_gate_join(s3_gate *gate);
void s3_gate_part(s3_gate *gate);
size_t s3_gate_share(s3_gate *gate);

/* Takes slots if there is room for them, and always for a crew that holds none. */
bool s3_gate_enter(s3_gate *gate, size_t held, size_t slots);
void s3_gate_leave(s3_gate *gate, size_t slots);

void s3_gate_slow_down(s3_gate *gate);
void s3_gate_succeed(s3_gate *gate);

/* Takes bytes if they fit the budget, or if nobody else has any. */
bool s3_gate_reserve(s3_gate *gate, uint64_t bytes);
void s3_gate_release(s3_gate *gate, uint64_t bytes);
