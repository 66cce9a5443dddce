#include "worker/serve/routes.h"

const route_group *const ROUTE_GROUPS[] = {
    &HEALTH_ROUTES, &KEY_CALL_ROUTES, &NAMED_ROUTES, &TENANT_ROUTES, &JOB_ROUTES, NULL,
};
