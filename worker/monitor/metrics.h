/* The metrics of docs/monitoring.md. Each call appends whole families, and waits for no server. */
#pragma once

#include "worker/pool.h"
#include "worker/service.h"

/* Of this process: its version, and its calls to roots. */
void metrics_of_process(const root_set *roots, buf *out);

/* Of its pool, and of its services. */
void metrics_of_work(pool *workers, services *helpers, buf *out);

/* Of the whole installation, from services started from READERS. */
void metrics_of_installation(services *readers, buf *out);
