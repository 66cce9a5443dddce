/* What a client may do, and to what: `allow`, `tenants` and `all_tenants` of its section. */
#pragma once

#include "base/settings.h"
#include "jobs/request.h"

/* All lists are sorted. Start from {0}, which allows nothing. */
typedef struct {
    names operations;
    names kinds; /* of jobs */
    bool all_tenants;
    names tenants; /* granted whole */
    names keys;    /* as TENANT/KEY; no tenant's name has a slash */
    names owners;  /* the tenants of those keys */
} grants;

void grants_clear(grants *granted);

/* Errors are ST_USAGE. */
status grants_read(const settings *section, grants *granted, error *err);

/* Whether they cover that key of a tenant; or, for NULL, the whole tenant. */
bool grants_cover(const grants *granted, const char *tenant, const char *key_name);

/* Whether they cover the tenant or any key of it. */
bool grants_touch(const grants *granted, const char *tenant);

/* Whether they have the request's kind, and cover all that it names. */
bool grants_allow_order(const grants *granted, const request *order);
