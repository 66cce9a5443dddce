/* Lets only so many threads through at a time. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/memory.h"

typedef struct turnstile turnstile;

NEVER_NULL turnstile *turnstile_new(unsigned places, int64_t patience_us);
void turnstile_free(turnstile *gate);

/* Waits for a place. False if none comes free within the patience. */
bool turnstile_enter(turnstile *gate);
void turnstile_leave(turnstile *gate);
