#include "base/latency.h"

#include <stddef.h>

const int64_t LATENCY_BOUNDS_US[LATENCY_BOUND_COUNT] = {
    1000, 5000, 10000, 25000, 50000, 100000, 250000, 500000, 1000000, 2500000, 10000000,
};

void latency_add(latency *calls, int64_t duration_us, bool has_failed)
{
    size_t bucket = 0;
    while (bucket < LATENCY_BOUND_COUNT && duration_us > LATENCY_BOUNDS_US[bucket]) {
        bucket++;
    }
    calls->buckets[bucket]++;
    calls->total_us += duration_us;
    calls->failures += has_failed;
}
