/* Services that keep the latest readings at hand, so that a scrape never waits for a database. */
#pragma once

#include "jobs/readings.h"
#include "worker/service.h"

/* Ends with NULL. */
extern const service_kind *const READERS[];

/*
 * Of services started from READERS: adds each one's latest figures to figures, and their age in
 * seconds to ages, by the reading's name. Before the first, the age is that of this process's wait.
 */
void readers_gather(services *readers, json_t *figures, json_t *ages);
