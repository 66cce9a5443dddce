/* The services that give a worker jobs that nobody ordered by hand. */
#pragma once

#include "worker/service.h"

/* scheduler.c: fires the config's schedules. */
extern const service_kind SCHEDULER;

/* scheduler_roots.c: says which roots this worker can use, and moves to the config's root. */
extern const service_kind ROOT_WATCH;
