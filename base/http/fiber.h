/*
 * A function with a stack of its own, which can pause and be resumed on the same thread. It lets
 * each of many transfers be written as straight code, with the usual cleanups, instead of as a
 * state machine. Only the loop uses it.
 */
#pragma once

#include <stdbool.h>

#include "base/memory.h"

typedef struct fiber fiber;

NEVER_NULL fiber *fiber_new(void);

/* It must be idle. */
void fiber_free(fiber *worker);

/* Gives an idle fiber a function to run when it is next resumed. */
void fiber_assign(fiber *worker, void (*run)(void *self), void *self);

/* Runs it until it pauses, or until its function returns and leaves it idle. */
void fiber_resume(fiber *worker);

/* From within the fiber: returns to whoever resumed it. */
void fiber_pause(fiber *worker);

bool fiber_is_idle(const fiber *worker);
