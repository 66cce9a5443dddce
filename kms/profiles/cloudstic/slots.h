/* Changes to the slots of a tenant's keys, in the table and under keys/ alike. All can be repeated.
 */
#pragma once

#include "kms/profiles/cloudstic/tenant.h"

/*
 * Adds a slot of that root to each home that has slots of roots, and none that this one opens.
 * Nothing is overwritten, so whatever opened the repository still does.
 */
status cs_slots_add(const cs_tenant *tenant, const cs_key *key, const char *root,
                    const json_t *slot, error *err);

/* Deletes the slots of the config's other roots, from each home where this one opens the same key.
 */
status cs_slots_drop_others(const cs_tenant *tenant, const cs_key *key, const char *root,
                            bool only_counts, size_t *dropped, error *err);

/* Deletes all slots of a key. ST_REFUSED while its repository still has a config. */
status cs_slots_destroy(const cs_tenant *tenant, const cs_key *key, error *err);

/* Whether a password or a phrase opens, or has opened, any of its keys, as far as can be seen. */
status cs_slots_had_secrets(const cs_tenant *tenant, bool *had, error *err);

/* Deletes every slot of every key, with earlier versions. */
status cs_slots_erase(const cs_tenant *tenant, error *err);
