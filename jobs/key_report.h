/* All of a tenant's keys, as `keyturn --json keys` and the service show them. */
#pragma once

#include "base/json.h"
#include "jobs/workspace.h"

/* {tenant, keks, deks}, and for keyturn's own keys named_keys. ST_NOT_FOUND for an unknown tenant.
 */
status key_report(const workspace *space, const char *tenant, json_t **report, error *err);
