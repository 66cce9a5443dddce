/* A worker's /metrics, /healthz and /readyz, in plain HTTP and for anyone who can reach them. */
#pragma once

#include "worker/http/address.h"
#include "worker/pool.h"
#include "worker/service.h"

typedef struct monitor monitor;

/* loaded is connected, and must outlive it. */
status monitor_start(const app *loaded, const listen_address *address, monitor **out, error *err);
void monitor_free(monitor *self);
DEFINE_AUTO(monitor, monitor_free)

/* The worker is ready only while it lends these. Take them back, with NULLs, before they go. */
void monitor_watch(monitor *self, pool *workers, services *helpers);
