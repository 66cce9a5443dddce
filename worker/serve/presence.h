/*
 * The service's entry among the workers. It takes no job, but it is asked before a root changes, so
 * keys are never moved under a root that a running service cannot use.
 */
#pragma once

#include "worker/service.h"

extern const service_kind PRESENCE;
