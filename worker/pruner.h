/* The service that drops jobs older than keep_jobs from the ledger. */
#pragma once

#include "worker/service.h"

extern const service_kind PRUNER;
