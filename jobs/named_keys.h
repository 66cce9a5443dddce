/*
 * Named keys: all the versions of a tenant's DEK of one name, with an id, a purpose and an age of
 * their own. docs/named-keys.md says what those mean.
 *
 * Every call is thread-safe, checks the names that it is given, and is ST_USAGE under a profile.
 * A named key is reported as {tenant, name, id, purpose, max_age_seconds, state, key_id, version,
 * created_at, due_at}; key_id and version are those of its active DEK.
 */
#pragma once

#include "base/json.h"
#include "jobs/workspace.h"

typedef struct {
    const char *tenant;
    const char *name;
    key_purpose purpose;
    int64_t max_age_us; /* whole seconds, up to 100 years; or 0 for none */
    bool must_exist;    /* a missing key is not created, but ST_NOT_FOUND */
} named_key_order;

/*
 * Creates the key, and its tenant if need be. The same order again succeeds, with *is_new false.
 * ST_REFUSED if the name has another purpose or age; ST_NOT_FOUND if it or the tenant is shredded.
 */
status named_key_create(const workspace *space, const named_key_order *order, json_t **key,
                        bool *is_new, error *err);

/* The same, but a key that exists may have any age. */
status named_key_provide(const workspace *space, const named_key_order *order, json_t **key,
                         bool *is_new, error *err);

/* Gives a key another age, or with 0 none. */
status named_key_set_age(const workspace *space, const char *tenant, const char *name,
                         int64_t max_age_us, json_t **key, error *err);

/* An array, by name. Shredded keys stay in it. */
status named_keys_list(const workspace *space, const char *tenant, json_t **keys, error *err);

/* ST_USAGE under a profile, naming it and what was asked for. */
status named_require_native(const workspace *space, const char *what, error *err);
