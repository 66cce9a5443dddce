/*
 * What the key database says of keyturn's own keys beside their bytes: each name's id, purpose and
 * age, and the operator's word on outside copies. Thread-safe. Changes are on the audit log.
 */
#pragma once

#include "base/names.h"
#include "kms/custody.h"
#include "kms/key.h"

/* Creates the tenant, the name and its first DEK, unless the name exists or is shredded. */
status catalog_create(custody *keeper, const char *tenant, const char *name, key_purpose purpose,
                      int64_t max_age_us, bool *is_new, error *err);

/* 0 is no age. Does nothing to a name that does not exist. */
status catalog_set_age(custody *keeper, const char *tenant, const char *name, int64_t max_age_us,
                       error *err);

/* A tenant's named keys, or with a name only that one, as an array: see jobs/named_keys.h. */
status catalog_list(custody *keeper, const char *tenant, const char *name, json_t **keys,
                    error *err);

/* ST_REFUSED for the first key of that name whose purpose is not encrypt. NULL is all tenants. */
status catalog_require_encrypt(custody *keeper, const names *tenants, const char *name, error *err);

/* Whether any key has the purpose secret, or has had outside copies. */
status catalog_has_keys_apart(custody *keeper, bool *found, error *err);

/* The usable keys that have an age of their own. Times are counted from now. */
typedef struct {
    int64_t shortest_age_us; /* 0 if there are none */
    int64_t next_due_us;     /* of those that are not due yet; 0 if there are none */

    /* Hears of each key that is due, in order of tenants. */
    void (*due)(void *self, const char *tenant, const char *name, int64_t max_age_us,
                int64_t overdue_us);
    void *self;
} own_ages;

status catalog_survey_ages(custody *keeper, own_ages *survey, error *err);

typedef struct {
    const names *tenants;
    const char *key_name;    /* or NULL for every name */
    int64_t through_version; /* or 0 for every version */
    const char *reason;
    bool is_dry;
} copies_statement;

/*
 * Records that the outside copies of old keys are rewritten. Appends {tenant, name, version,
 * key_id, outcome, cached_until} for each key that has or had copies. The outcome is "rewritten";
 * or, for a key that is left as it is, "active" or "cached".
 */
status catalog_state_rewritten(custody *keeper, const copies_statement *statement, json_t *keys,
                               error *err);
