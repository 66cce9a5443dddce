/* Every group of routes. Each has a file in this folder, or in calls/. */
#pragma once

#include "worker/serve/route.h"

extern const route_group HEALTH_ROUTES;
extern const route_group KEY_CALL_ROUTES;
extern const route_group NAMED_ROUTES;
extern const route_group TENANT_ROUTES;
extern const route_group JOB_ROUTES;
