/* The "prefix" setting of sources whose items have paths: where each tenant's items start. */
#pragma once

#include "base/settings.h"

/* Names that start with this, directly in a source's top folder or bucket, are keyturn's own. */
#define RESERVED_START ".keyturn-"

/* Lends the pattern, "{tenant}/" by default. Refuses one under which two tenants could overlap. */
status prefix_read(const settings *section, const char **pattern, error *err);

/* The pattern for one tenant: it ends with a slash. The caller frees it. */
NEVER_NULL char *prefix_expand(const char *pattern, const char *tenant);
