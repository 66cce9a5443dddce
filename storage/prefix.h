/* The "prefix" setting of sources whose items have paths: where each tenant's items start. */
#pragma once

#include "base/names.h"
#include "base/settings.h"

/* Names that start with this, directly in a source's top folder or bucket, are keyturn's own. */
#define RESERVED_START ".keyturn-"

/* Lends the pattern, "{tenant}/" by default. Refuses one under which two tenants could overlap. */
status prefix_read(const settings *section, const char **pattern, error *err);

/* The pattern for one tenant: it ends with a slash. The caller frees it. */
NEVER_NULL char *prefix_expand(const char *pattern, const char *tenant);

/* The folder that the tenants' own are in: empty, or ending with a slash. The caller frees it. */
NEVER_NULL char *prefix_folder(const char *pattern);

/* Appends the tenant that an entry of that folder would belong to, if there could be one. */
void prefix_add_tenant(const char *pattern, const char *entry, names *tenants);
