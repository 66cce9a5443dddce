/* How long calls have taken, as a histogram. Any thread may add to it or read it. Start from {0}.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    LATENCY_BOUND_COUNT = 11
};

/* The buckets' upper bounds, rising. One more bucket takes all that is longer. */
extern const int64_t LATENCY_BOUNDS_US[LATENCY_BOUND_COUNT];

typedef struct {
    _Atomic int64_t buckets[LATENCY_BOUND_COUNT + 1]; /* each call is in exactly one */
    _Atomic int64_t total_us;
    _Atomic int64_t failures;
} latency;

void latency_add(latency *calls, int64_t duration_us, bool has_failed);
